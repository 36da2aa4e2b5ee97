"""Signal in, result out: one path for live and offline."""
