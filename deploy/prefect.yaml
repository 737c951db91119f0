# The same deployment as `hubgrid schedule` serves, for a work pool. Set the study's path, then:
#   prefect work-pool create hubgrid --type process
#   prefect deploy --all --prefect-file deploy/prefect.yaml
#   prefect worker start --pool hubgrid      # where hubgrid and the study file are
name: hubgrid

# The flow comes with the installed package, so there is no code to fetch. Prefect imports from
# the working folder first, so that must not be one with a flows.py or store.py of your own.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

deployments:
  - name: nightly
    description: Solves the cells of the study that its store does not have yet.
    entrypoint: flows.flow.study_flow
    parameters:
      study: /studies/nightly.toml
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    # No concurrency_limit: the store has a lock, and Prefect would keep a crashed run's slot.
    work_pool:
      name: hubgrid
