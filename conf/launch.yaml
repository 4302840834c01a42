# The config that Hydra's launchers sweep over. `job` numbers the jobs of one launch.
job: 0

hydra:
  mode: MULTIRUN
  output_subdir: null
  job:
    name: amem-sweep
    chdir: false
  sweep:
    dir: ${oc.env:AMEM_LAUNCH_FOLDER}

defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
