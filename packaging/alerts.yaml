# Prometheus rules for Spinney. Name this file under rule_files, and scrape the agents in a job named spinney.
groups:
  - name: spinney
    rules:
      - alert: SpinneyAgentDown
        expr: up{job="spinney"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The agent does not answer. It forwards as it last did, and holds changes up."
      - alert: SpinneyNeighbourLost
        expr: spinney_neighbour_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No link to {{ $labels.neighbour }} works."
      - alert: SpinneyLinkDown
        expr: spinney_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A link to {{ $labels.neighbour }} is out, so the next failure may be an outage."
      - alert: SpinneyLinkLossy
        expr: spinney_link_loss_ratio > 0.02 < 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A link to {{ $labels.neighbour }} loses probes."
      - alert: SpinneyLinkFlapping
        expr: increase(spinney_link_flaps_total[10m]) > 3
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A link to {{ $labels.neighbour }} keeps failing."
      - alert: SpinneyForgedFrames
        expr: rate(spinney_link_forged_frames_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Frames from {{ $labels.neighbour }} are forged or damaged."
      - alert: SpinneyNotSettled
        expr: spinney_network_settled == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The plan does not match the network."
      - alert: SpinneyTroubles
        expr: spinney_network_troubles > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent has a trouble, which `spinney status` names."
      - alert: SpinneyKeyExpires
        expr: spinney_key_expiry_timestamp_seconds - time() < 14 * 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The host's key expires within 14 days; invite it again, and reload."
