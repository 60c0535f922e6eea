site_name: epiconvex
theme:
  name: material
  font: false
markdown_extensions:
  - pymdownx.superfences
  - tables
  - pymdownx.arithmatex:
      generic: true
hooks:
  - docs/mathml.py
exclude_docs: mathml.py
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            inherited_members: true
            filters: ["!^_", "!^(get|items|keys|values)$"]
nav:
  - index.md
  - command.md
  - report.md
  - input.md
  - doubts.md
  - method.md
  - writing-a-model.md
  - observations-and-priors.md
  - covariates.md
  - comparing.md
  - studies.md
  - denmark.md
  - europe.md
  - noise.md
  - uncertainty.md
  - forecast.md
  - infections.md
  - nowcast.md
  - many-regions.md
  - validation.md
  - benchmarks.md
  - from-r.md
  - architecture.md
  - api.md
