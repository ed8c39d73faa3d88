title: Celery (celery-exporter) and Sidekiq (Yabeda, prometheus_exporter)
checked_against: danihodovic/celery-exporter src/exporter.py
programs: [celery, sidekiq]
defaults: {queue: [queue_name, queue]}
metrics:
  celery_queue_length: {topic: backlog, name: tasks waiting, core: true, next_step: See what the workers do with `celery inspect active`.}
  celery_active_{consumer,worker,process}_count: {topic: consumers, name: workers, type: gauge, core: true}
  celery_worker_up: {topic: up, name: worker up, core: true, combine: min}
  celery_worker_tasks_active: {topic: in_flight, name: running tasks}
  celery_task_sent_total: {topic: produced, name: tasks sent}
  celery_task_succeeded_total: {topic: consumed, name: tasks done, core: true}
  celery_task_{received,started,revoked}_total: {kind: bookkeeping}
  celery_task_{failed,rejected,retried}_total: {kind: errors, name: failed tasks, core: true}
  celery_task_runtime: {kind: latency, name: task duration, unit: seconds, counts: consumed, core: true}
  sidekiq_{jobs_waiting_count,queue_backlog,queue_enqueued_jobs}: {topic: backlog, name: jobs waiting, type: gauge, core: true}
  sidekiq_{queue_latency,queue_latency_seconds,job_latency}: {topic: backlog, name: time in the queue, unit: seconds}
  sidekiq_{active_processes,stats_processes_size}: {topic: consumers, name: worker processes, core: true}
  sidekiq_{active_workers_count,process_busy}: {topic: in_flight, name: running jobs, type: gauge}
  sidekiq_jobs_enqueued_total: {topic: produced, name: jobs enqueued}
  sidekiq_jobs{,_executed,_success}_total: {topic: consumed, name: jobs done}
  sidekiq_{jobs_failed_total,failed_jobs_total,jobs_retry_count,jobs_dead_count}: {kind: errors, name: failed jobs}
  sidekiq_job_{runtime,duration}: {kind: latency, name: job duration, unit: seconds, counts: consumed, core: true}
