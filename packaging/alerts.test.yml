# Tests of the alert rules, for `promtool test rules`. Each rule that is tested must wait out its `for`, fire
# for what is in trouble and nothing else, and end with its cause.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'compliance_dvn_list_fallback{list="ofac"}', values: 1+0x181 0 }
      - { series: 'compliance_dvn_list_fallback{list="sound"}', values: 0+0x182 }
    alert_rule_test:
      - { alertname: DvnListOnFallback, eval_time: 179m, exp_alerts: [] }
      - alertname: DvnListOnFallback
        eval_time: 180m
        exp_alerts:
          - exp_labels: { severity: warning, list: ofac }
            exp_annotations:
              summary: A fallback stands in for the source of the list ofac
              runbook_url: docs/runbook.md#list-on-a-fallback
      - { alertname: DvnListOnFallback, eval_time: 182m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'compliance_dvn_list_old_document{list="ofac"}', values: 1+0x16 0 }
      - { series: 'compliance_dvn_list_old_document{list="sound"}', values: 0+0x17 }
    alert_rule_test:
      - { alertname: DvnOldListDocument, eval_time: 14m, exp_alerts: [] }
      - alertname: DvnOldListDocument
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, list: ofac }
            exp_annotations:
              summary: The document of the list ofac is past its max_document_age
              runbook_url: docs/runbook.md#old-list-document
      - { alertname: DvnOldListDocument, eval_time: 17m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'compliance_dvn_list_shrunk{list="ofac"}', values: 1+0x3 0 }
      - { series: 'compliance_dvn_list_shrunk{list="sound"}', values: 0+0x4 }
    alert_rule_test:
      - { alertname: DvnShrunkList, eval_time: 1m, exp_alerts: [] }
      - alertname: DvnShrunkList
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, list: ofac }
            exp_annotations:
              summary: The list ofac keeps entries that its source has dropped
              runbook_url: docs/runbook.md#shrunk-list
      - { alertname: DvnShrunkList, eval_time: 4m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'compliance_dvn_list_own_contract{list="ofac"}', values: 1+0x3 0 }
      - { series: 'compliance_dvn_list_own_contract{list="sound"}', values: 0+0x4 }
    alert_rule_test:
      - { alertname: DvnOwnContractListed, eval_time: 1m, exp_alerts: [] }
      - alertname: DvnOwnContractListed
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, list: ofac }
            exp_annotations:
              summary: The list ofac names one of our OApps or its token
              runbook_url: docs/runbook.md#our-own-contract-is-listed
      - { alertname: DvnOwnContractListed, eval_time: 4m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'compliance_dvn_enforcement_lapses{src="a",dst="b",lapse="not_required"}', values: 1 0 0 0 0 0 0 }
      - { series: 'compliance_dvn_enforcement_lapses{src="a",dst="b",lapse="old_library"}', values: 0 1 0 0 0 0 0 }
      - { series: 'compliance_dvn_enforcement_lapses{src="a",dst="b",lapse="not_paid"}', values: 0 0 1 0 0 0 0 }
      - { series: 'compliance_dvn_enforcement_lapses{src="a",dst="b",lapse="no_guard"}', values: 0 0 0 1 0 0 0 }
      - { series: 'compliance_dvn_enforcement_lapses{src="a",dst="b",lapse="packet_without_job"}', values: 0 0 0 0 1 0 0 }
      - { series: 'compliance_dvn_enforcement_lapses{src="a",dst="b",lapse="withheld_committed"}', values: 0 0 0 0 0 1 0 }
    alert_rule_test:
      - alertname: DvnScreeningNotEnforced
        eval_time: 0m
        exp_alerts:
          - exp_labels: { severity: critical, src: a, dst: b, lapse: not_required }
            exp_annotations:
              summary: Packets from a to b can bypass our DVN (not_required)
              runbook_url: docs/runbook.md#screening-is-not-enforced
      - alertname: DvnScreeningNotEnforced
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, src: a, dst: b, lapse: old_library }
            exp_annotations:
              summary: Packets from a to b can bypass our DVN (old_library)
              runbook_url: docs/runbook.md#screening-is-not-enforced
      - alertname: DvnScreeningNotEnforced
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, src: a, dst: b, lapse: not_paid }
            exp_annotations:
              summary: Packets from a to b can bypass our DVN (not_paid)
              runbook_url: docs/runbook.md#screening-is-not-enforced
      - { alertname: DvnScreeningNotEnforced, eval_time: 3m, exp_alerts: [] }
      - alertname: DvnGuardGone
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, src: a, dst: b, lapse: no_guard }
            exp_annotations:
              summary: The next veto will block a pathway from a to b
              runbook_url: docs/runbook.md#screening-is-not-enforced
      - { alertname: DvnGuardGone, eval_time: 4m, exp_alerts: [] }
      - alertname: DvnPacketWithoutJob
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, src: a, dst: b, lapse: packet_without_job }
            exp_annotations:
              summary: A packet from a to b was sent without our DVN
              runbook_url: docs/runbook.md#screening-is-not-enforced
      - { alertname: DvnPacketWithoutJob, eval_time: 5m, exp_alerts: [] }
      - alertname: DvnWithheldPacketCommitted
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, src: a, dst: b, lapse: withheld_committed }
            exp_annotations:
              summary: A withheld packet from a to b was committed
              runbook_url: docs/runbook.md#a-commit-that-beat-a-veto
      - { alertname: DvnWithheldPacketCommitted, eval_time: 6m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'compliance_dvn_enforcement_checked{chain="a"}', values: 0+0x11 1 }
      - { series: 'compliance_dvn_enforcement_checked{chain="b"}', values: 1+0x12 }
    alert_rule_test:
      - { alertname: DvnEnforcementUnknown, eval_time: 9m, exp_alerts: [] }
      - alertname: DvnEnforcementUnknown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, chain: a }
            exp_annotations:
              summary: The config of the pathways on a cannot be read
              runbook_url: docs/runbook.md#lost-quorum
      - { alertname: DvnEnforcementUnknown, eval_time: 12m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'compliance_dvn_exemptions_problem{source="cleared"}', values: 1+0x6 0 }
      - { series: 'compliance_dvn_exemptions_problem{source="sound"}', values: 0+0x7 }
    alert_rule_test:
      - { alertname: DvnExemptionsProblem, eval_time: 4m, exp_alerts: [] }
      - alertname: DvnExemptionsProblem
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, source: cleared }
            exp_annotations:
              summary: The exemptions of cleared cannot all be used
              runbook_url: docs/runbook.md#unusable-exemptions
      - { alertname: DvnExemptionsProblem, eval_time: 7m, exp_alerts: [] }
  - interval: 1m
    input_series:
      # The count is in the database, so alerts that are dropped as the worker starts show after the gap.
      - { series: 'compliance_dvn_webhook_dropped_alerts{webhook="webhook#1"}', values: 0 0 _ _ 3+0x61 }
      - { series: 'compliance_dvn_webhook_dropped_alerts{webhook="webhook#2"}', values: 7+0x65 }
    alert_rule_test:
      - { alertname: DvnAlertsDropped, eval_time: 3m, exp_alerts: [] }
      - alertname: DvnAlertsDropped
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, webhook: "webhook#1" }
            exp_annotations:
              summary: "Alerts for webhook#1 have been dropped"
              runbook_url: docs/runbook.md#dropped-alerts
      - { alertname: DvnAlertsDropped, eval_time: 65m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'up{job="compliance-dvn",instance="127.0.0.1:9386"}', values: 1 1 1 0 0 0 1 }
    alert_rule_test:
      - { alertname: DvnWorkerDown, eval_time: 2m, exp_alerts: [] }
      - { alertname: DvnWorkerDown, eval_time: 4m, exp_alerts: [] }
      - alertname: DvnWorkerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: compliance-dvn, instance: "127.0.0.1:9386" }
            exp_annotations:
              summary: The worker cannot be scraped
              runbook_url: docs/runbook.md#stalled-worker
      - { alertname: DvnWorkerDown, eval_time: 6m, exp_alerts: [] }
