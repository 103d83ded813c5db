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
  - Tutorials:
      - tutorial.md
      - managed.md
      - sites.md
      - epidemics.md
      - outbreak-tutorial.md
      - simulator-tutorial.md
  - How-to guides:
      - forecasts.md
      - simulators.md
      - choosing.md
      - surrogates.md
      - diagnostics.md
      - large-runs.md
      - migrating.md
  - Reference:
      - command-line.md
      - files.md
      - branching.md
      - likelihood.md
      - estimators.md
      - abc.md
      - summaries.md
      - variants.md
      - benchmarks.md
      - reproductions.md
      - architecture.md
      - changelog.md
      - api.md
