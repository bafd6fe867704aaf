"""How Ray is set up. The head hands these settings to every node and worker."""

from typing import Any

OBJECT_STORE = 512 * 2**20  # bytes; Ray would take a third of the machine
_WEEK = 7 * 24 * 3600 * 1000  # ms; longer than any run, and within Ray's integers

SYSTEM_CONFIG: dict[str, Any] = {
    # Records that nobody reads, and that every task would pay for.
    "enable_metrics_collection": False,
    "enable_open_telemetry": False,
    "enable_ray_event": False,
    "enable_timeline": False,
    "event_log_reporter_enabled": False,
    "event_stats": False,
    "task_events_report_interval_ms": 0,
    "debug_dump_period_milliseconds": 0,
    # Ray would let any other program on the machine go before its workers.
    "worker_niceness": 0,
    # An idle worker holds caches. It still ends with the run that it served.
    "idle_worker_killing_time_threshold_ms": _WEEK,
    # Ray sizes these pools by the machine, for each of many workers.
    "worker_num_grpc_internal_threads": 1,
    "core_worker_num_server_call_thread": 1,
    # A silent node is given up after three checks, which is 9 s at most.
    "health_check_initial_delay_ms": 1000,
    "health_check_period_ms": 500,
    "health_check_timeout_ms": 2300,
    "health_check_failure_threshold": 3,
}
