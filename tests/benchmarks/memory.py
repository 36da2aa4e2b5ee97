"""Memory over a night, at the simulator's top speed."""

from tests.benchmarks.live import family
from tests.rigs import Served


def rows(folder):
    with Served(folder, "--simulate", "--fast") as daemon:
        daemon.start(duration_s=8 * 3600 + 600)
        megabytes = {}
        for topic, body in daemon.messages(timeout_s=3600):
            for minutes in (48, 480):
                if topic == "result" and body["duration_s"] > 60 * minutes:
                    used = sum(process.memory_info().rss for process in family(daemon))
                    megabytes.setdefault(minutes, used / 1e6)
            if 480 in megabytes:
                break
    yield (
        "rsl-abr at 48 min and at 8 h",
        f"{megabytes[48]:.0f} MB, {megabytes[480]:.0f} MB",
        "equal",
    )
