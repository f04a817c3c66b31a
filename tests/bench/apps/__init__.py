"""One job, written for each queue. `$BENCH_STORE` is a SQLite path or a Redis URL."""
