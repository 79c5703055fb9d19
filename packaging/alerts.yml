# Prometheus's alert rules. docs/monitoring.md says what to adjust.
groups:
  - name: compliance-dvn
    rules:
      - alert: DvnWorkerDown
        expr: up{job="compliance-dvn"} == 0 or absent(up{job="compliance-dvn"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The worker cannot be scraped"
          runbook_url: docs/runbook.md#stalled-worker
      - alert: DvnWorkerStalled
        expr: compliance_dvn_stalled_loops > 0 or compliance_dvn_store_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A task of the worker has stalled, or its database cannot be read"
          runbook_url: docs/runbook.md#stalled-worker
      - alert: DvnStaleList
        expr: compliance_dvn_list_doubt == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Nothing is attested, because of the list {{ $labels.list }}"
          runbook_url: docs/runbook.md#stale-list
      - alert: DvnListOnFallback
        expr: compliance_dvn_list_fallback == 1
        for: 3h
        labels: { severity: warning }
        annotations:
          summary: "A fallback stands in for the source of the list {{ $labels.list }}"
          runbook_url: docs/runbook.md#list-on-a-fallback
      - alert: DvnOldListDocument
        expr: compliance_dvn_list_old_document == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The document of the list {{ $labels.list }} is past its max_document_age"
          runbook_url: docs/runbook.md#old-list-document
      - alert: DvnShrunkList
        expr: compliance_dvn_list_shrunk == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The list {{ $labels.list }} keeps entries that its source has dropped"
          runbook_url: docs/runbook.md#shrunk-list
      - alert: DvnOwnContractListed
        expr: compliance_dvn_list_own_contract == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The list {{ $labels.list }} names one of our OApps or its token"
          runbook_url: docs/runbook.md#our-own-contract-is-listed
      - alert: DvnExemptionsProblem
        expr: compliance_dvn_exemptions_problem == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The exemptions of {{ $labels.source }} cannot all be used"
          runbook_url: docs/runbook.md#unusable-exemptions
      - alert: DvnPolicyDoubt
        expr: compliance_dvn_policy_doubt == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The policies for {{ $labels.chain }} cannot be read"
          runbook_url: docs/runbook.md#packets-waiting-long
      - alert: DvnLostQuorum
        expr: compliance_dvn_quorum_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Too few providers of {{ $labels.chain }} answer"
          runbook_url: docs/runbook.md#lost-quorum
      - alert: DvnProviderDown
        expr: compliance_dvn_provider_up == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.provider }} does not answer"
          runbook_url: docs/runbook.md#lost-quorum
      - alert: DvnProviderDisagreement
        expr: increase(compliance_dvn_provider_disagreements_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.provider }} keeps disagreeing with others"
          runbook_url: docs/runbook.md#provider-disagreement
      - alert: DvnStalledChain
        expr: compliance_dvn_chain_stalled == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No block of {{ $labels.chain }} becomes final"
          runbook_url: docs/runbook.md#stalled-chain
      - alert: DvnHalt
        expr: compliance_dvn_halted == 1
        labels: { severity: critical }
        annotations:
          summary: "Attestations from {{ $labels.src }} to {{ $labels.dst }} are halted"
          runbook_url: docs/runbook.md#halt
      - alert: DvnBlockedPathway
        expr: compliance_dvn_blocked_pathways > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A packet blocks a pathway from {{ $labels.src }} to {{ $labels.dst }}"
          runbook_url: docs/runbook.md#blocked-pathway
      - alert: DvnScreeningNotEnforced
        expr: compliance_dvn_enforcement_lapses{lapse=~"not_required|old_library|not_paid"} > 0
        labels: { severity: critical }
        annotations:
          summary: "Packets from {{ $labels.src }} to {{ $labels.dst }} can bypass our DVN ({{ $labels.lapse }})"
          runbook_url: docs/runbook.md#screening-is-not-enforced
      - alert: DvnGuardGone
        expr: compliance_dvn_enforcement_lapses{lapse="no_guard"} > 0
        labels: { severity: critical }
        annotations:
          summary: "The next veto will block a pathway from {{ $labels.src }} to {{ $labels.dst }}"
          runbook_url: docs/runbook.md#screening-is-not-enforced
      - alert: DvnPacketWithoutJob
        expr: compliance_dvn_enforcement_lapses{lapse="packet_without_job"} > 0
        labels: { severity: critical }
        annotations:
          summary: "A packet from {{ $labels.src }} to {{ $labels.dst }} was sent without our DVN"
          runbook_url: docs/runbook.md#screening-is-not-enforced
      - alert: DvnWithheldPacketCommitted
        expr: compliance_dvn_enforcement_lapses{lapse="withheld_committed"} > 0
        labels: { severity: critical }
        annotations:
          summary: "A withheld packet from {{ $labels.src }} to {{ $labels.dst }} was committed"
          runbook_url: docs/runbook.md#a-commit-that-beat-a-veto
      - alert: DvnEnforcementUnknown
        expr: compliance_dvn_enforcement_checked == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The config of the pathways on {{ $labels.chain }} cannot be read"
          runbook_url: docs/runbook.md#lost-quorum
      - alert: DvnLowBalance
        expr: compliance_dvn_operator_balance < 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The operator has {{ $value }} left on {{ $labels.chain }}"
          runbook_url: docs/runbook.md#low-balance
      - alert: DvnFailingTransactions
        expr: increase(compliance_dvn_transactions_total{outcome!="succeeded"}[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "Transactions on {{ $labels.chain }} are {{ $labels.outcome }}"
          runbook_url: docs/runbook.md#failing-transactions
      - alert: DvnPacketsWaitingLong
        expr: compliance_dvn_oldest_waiting_seconds > 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A packet from {{ $labels.src }} to {{ $labels.dst }} has waited for over an hour"
          runbook_url: docs/runbook.md#packets-waiting-long
      - alert: DvnWebhookBacklog
        expr: compliance_dvn_webhook_backlog > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.webhook }} is not taking its alerts"
          runbook_url: docs/runbook.md#failing-webhook
      - alert: DvnAlertsDropped
        expr: delta(compliance_dvn_webhook_dropped_alerts[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Alerts for {{ $labels.webhook }} have been dropped"
          runbook_url: docs/runbook.md#dropped-alerts
