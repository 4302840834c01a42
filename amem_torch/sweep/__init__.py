"""From a command line to stored rows.

    arguments.py  reads the command line and the user's config files into a `Request`
    points.py     expands the values of its keys into `Point`s, each a checked setting
    plan.py       gathers those in a `Plan`, and refuses what could not take effect
    api.py        `execute`s the plan: it finds the runs that the result folder lacks, as `Task`s
    recheck.py    first makes stored runs of a user's functions again, to see that they still hold
    runner.py     measures each task's `Experiment`, and stores a row for each run

Under a launcher, launch.py deals the tasks out to jobs, and jobs.py calls the runner in each.
"""
