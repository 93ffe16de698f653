# For `promtool test rules`: each alert is silent at first, and fires once its fault has lasted.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="spinney"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: SpinneyAgentDown, eval_time: 2m}
      - alertname: SpinneyAgentDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: spinney, severity: critical}
            exp_annotations: {summary: "The agent does not answer. It forwards as it last did, and holds changes up."}
  - interval: 1m
    input_series:
      - {series: 'spinney_neighbour_up{neighbour="b"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: SpinneyNeighbourLost, eval_time: 2m}
      - alertname: SpinneyNeighbourLost
        eval_time: 15m
        exp_alerts:
          - exp_labels: {neighbour: b, severity: critical}
            exp_annotations: {summary: "No link to b works."}
  - interval: 1m
    input_series:
      - {series: 'spinney_link_up{neighbour="b"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: SpinneyLinkDown, eval_time: 2m}
      - alertname: SpinneyLinkDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {neighbour: b, severity: warning}
            exp_annotations: {summary: "A link to b is out, so the next failure may be an outage."}
  - interval: 1m
    input_series:
      - {series: 'spinney_link_loss_ratio{neighbour="b"}', values: 0 0 0.1x20}
      - {series: 'spinney_link_loss_ratio{neighbour="c"}', values: 0.005x22}
    alert_rule_test:
      - {alertname: SpinneyLinkLossy, eval_time: 2m}
      - alertname: SpinneyLinkLossy
        eval_time: 15m
        exp_alerts:
          - exp_labels: {neighbour: b, severity: warning}
            exp_annotations: {summary: "A link to b loses probes."}
  - interval: 1m
    input_series:
      - {series: 'spinney_link_flaps_total{neighbour="b"}', values: 0 0 0+1x20}
      - {series: 'spinney_link_flaps_total{neighbour="c"}', values: 0x8 1x14}
    alert_rule_test:
      - {alertname: SpinneyLinkFlapping, eval_time: 2m}
      - alertname: SpinneyLinkFlapping
        eval_time: 15m
        exp_alerts:
          - exp_labels: {neighbour: b, severity: warning}
            exp_annotations: {summary: "A link to b keeps failing."}
  - interval: 1m
    input_series:
      - {series: 'spinney_link_forged_frames_total{neighbour="b"}', values: 0 0 0+9x20}
    alert_rule_test:
      - {alertname: SpinneyForgedFrames, eval_time: 2m}
      - alertname: SpinneyForgedFrames
        eval_time: 15m
        exp_alerts:
          - exp_labels: {neighbour: b, severity: warning}
            exp_annotations: {summary: "Frames from b are forged or damaged."}
  - interval: 1m
    input_series:
      - {series: 'spinney_network_settled{instance="a"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: SpinneyNotSettled, eval_time: 2m}
      - alertname: SpinneyNotSettled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The plan does not match the network."}
  - interval: 1m
    input_series:
      - {series: 'spinney_network_troubles{instance="a"}', values: 0 0 2x20}
    alert_rule_test:
      - {alertname: SpinneyTroubles, eval_time: 2m}
      - alertname: SpinneyTroubles
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The agent has a trouble, which `spinney status` names."}
  - interval: 1m
    input_series:
      - {series: 'spinney_key_expiry_timestamp_seconds{instance="a"}', values: 1209700x22}
    alert_rule_test:
      - {alertname: SpinneyKeyExpires, eval_time: 2m}
      - alertname: SpinneyKeyExpires
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The host's key expires within 14 days; invite it again, and reload."}
