# Every key is flat. The files of each group add the keys that their choice uses.
defaults:
  - _self_
  - topology: gaussian
  - rule: ll
  - patterns: random
  - metric: ec100
  - dynamics: async
  - experiment: null

max_sweeps: 100
seed: 0
runs: 30

# Extensions of the papers' model, for any topology. All are off.
temperature: 0
unit_bias: false
inhibitory: null # the share of inhibitory units, under Dale's law
lesion: 0
shuffle: none # or degrees, lengths, all

# How and where to run. None of these changes a result.
capacity: null # name the cheapest network that restores this many patterns
out: null # by default a folder under outputs/, named after the settings
recheck: true # on resuming, make stored runs of a user's functions again and compare them
backend: auto
device: auto
threads: null # by default every core
memory_gb: 2 # runs go through in chunks of about this size
batch: null # or set the number of runs in a chunk
runs_per_job: null # under a launcher

# Set by an experiment: lines of overrides whose points are joined, and how to draw them.
sweeps: [""]
figure: null
