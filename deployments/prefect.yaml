# The deployments of one study, for a site with its own Prefect server and a process worker.
# See docs/running/serving.md.
#   WAITMARK_STUDY=study.toml WAITMARK_WORKSPACE=workspace prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml
name: waitmark

build:
  - waitmark.flows.deployments.describe:   # reads and checks the study's name and [schedule]
      id: plan
      study: "{{ $WAITMARK_STUDY }}"
      workspace: "{{ $WAITMARK_WORKSPACE }}"
  - waitmark.flows.deployments.require_unclaimed:   # so as not to replace another workspace's deployment
      name: "{{ plan.name }}"
      workspace: "{{ plan.workspace }}"
pull: []

definitions:
  pool: &pool
    name: waitmark
    job_variables:
      env:   # a run imports Prefect before Waitmark can switch these off
        DO_NOT_TRACK: "1"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
        PREFECT_SERVER_ANALYTICS_ENABLED: "false"
        PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
        OPENBLAS_NUM_THREADS: "1"

deployments:
  - name: "{{ plan.name }}"
    entrypoint: waitmark.flows.refresh:refresh
    work_pool: *pool
    parameters: {study: "{{ plan.study }}", workspace: "{{ plan.workspace }}", unattended: true}
    schedules:
      - {cron: "{{ plan.cron }}", timezone: "{{ plan.timezone }}", active: "{{ plan.is_scheduled }}"}
    triggers:
      - type: event
        name: "Refresh {{ plan.name }} when accepted"
        expect: [waitmark.extract.accepted]
        match: {waitmark.study: "{{ plan.study }}"}

  - name: "{{ plan.name }}-recheck"
    entrypoint: waitmark.flows.recheck:recheck
    work_pool: *pool
    parameters: {study: "{{ plan.study }}", workspace: "{{ plan.workspace }}"}
    schedules:
      - interval: 300
