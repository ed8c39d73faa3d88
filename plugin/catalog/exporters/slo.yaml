title: Service level objectives (Sloth, Pyrra)
checked_against: slok/sloth examples/_gen/no-alerts.yml
metrics:
  slo:*: {kind: bookkeeping, subject: {sloth_service: service}}
  slo:sli_error:ratio_rate*: {kind: errors, unit: ratio}
  slo:sli_error:ratio_rate5m: {core: true, combine: max}
  slo:{current,period}_burn_rate:ratio: {kind: errors, name: error budget burn rate, unit: ""}
  slo:period_error_budget_remaining:ratio: {kind: errors, name: error budget, unit: ratio, worse: down}
  sloth_slo_info: {kind: bookkeeping, type: info}
  pyrra_{objective,window}: {kind: bookkeeping}
  pyrra_availability: {kind: errors, name: availability, unit: ratio, worse: down}
  pyrra_{requests,errors}_total: {type: gauge}
