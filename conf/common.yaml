defaults:
  - override /hydra/job_logging: disabled
  - override /hydra/hydra_logging: disabled

seed: 0
output_dir: null # null: a directory under outputs/, named after the settings

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: outputs
    subdir: .
  help:
    template: |
      ${hydra.help.header}
      Choose from these groups with GROUP=NAME:

      $APP_CONFIG_GROUPS
      Set any of these keys with KEY=VALUE (the files in conf/ explain them):

      $CONFIG
      --multirun sweeps over comma-separated values, and --cfg job shows the settings in force.
