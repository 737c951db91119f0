# The same deployment as `hubgrid schedule` serves, for a work pool. Set the study's path, then:
#   prefect work-pool create hubgrid --type process
#   prefect deploy --all --prefect-file deploy/prefect.yaml
#   prefect worker start --pool hubgrid      # where hubgrid and the study file are
name: hubgrid

# The flow comes with the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: nightly
    description: Solves the cells of the study that its store does not have yet.
    entrypoint: flows.flow.study_flow
    parameters:
      study: /studies/nightly.toml
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: hubgrid
