# Tests of the alert rules about lists, for `promtool test rules`. Each rule must wait out its `for`, fire for the
# list that is in trouble and no other, and end with its cause.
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
