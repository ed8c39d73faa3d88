title: Node.js (prom-client, OpenTelemetry)
checked_against: siimon/prom-client lib/metrics/eventLoopLag.js
prefixes: [nodejs_, v8js_]
metrics:
  nodejs_eventloop_{lag_seconds,lag_p99_seconds,delay_p99}: {topic: cpu, name: event loop lag, next_step: Take a CPU profile to find what blocks the loop.}
  nodejs_eventloop_lag_p99_seconds: {core: true, combine: max}
  nodejs_eventloop_utilization: {topic: cpu, name: event loop use, unit: ratio}
  nodejs_heap_size_used_bytes: {topic: memory, name: heap, next_step: Take a heap snapshot.}
  nodejs_external_memory_bytes: {topic: memory, name: memory outside the heap}
  nodejs_gc_duration_seconds: {topic: gc, name: GC pauses}
  nodejs_active_{handles,requests,resources}_total: {topic: in_flight, name: active handles, type: gauge}
  v8js_memory_heap_used: {topic: memory, name: heap}
  v8js_gc_duration: {topic: gc, name: GC pauses}
