site_name: skcbp
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - Counts:
      - tutorial.md
      - many-populations.md
      - command-line.md
      - files.md
      - counts.md
      - branching.md
      - likelihood.md
      - forecasts.md
      - limits.md
  - Outbreaks:
      - outbreak-tutorial.md
      - outbreaks.md
  - Any simulator:
      - simulators.md
      - choosing.md
      - abc.md
      - surrogates.md
      - summaries.md
      - approximate-likelihoods.md
      - variants.md
      - model-choice.md
      - migrating.md
  - Working with results:
      - estimators.md
      - tuning.md
      - diagnostics.md
      - plots.md
      - large-runs.md
      - file-format.md
  - Reference:
      - benchmarks.md
      - reproductions.md
      - architecture.md
      - api.md
