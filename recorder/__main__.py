from recorder.cli.main import main

raise SystemExit(main())
