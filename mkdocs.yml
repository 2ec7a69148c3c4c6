site_name: glmcred
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false }
            extensions: [dataclasses, docs/as_written.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - rate-review.md
      - renewal.md
  - The data:
      - own-files.md
      - reading-files.md
      - rate-manuals.md
      - large-data.md
  - The tariff:
      - glm.md
      - smoothing.md
      - random-effects.md
      - selection.md
      - validation.md
      - tariffs.md
      - other-libraries.md
  - The level and the decision:
      - level.md
      - report.md
      - workbench.md
  - Filing and handover:
      - exports.md
  - Renewals and experience:
      - experience-rating.md
      - equivalence.md
      - credibility/index.md
      - credibility/buhlmann-straub.md
      - credibility/trends.md
      - credibility/bayes.md
  - Between reviews:
      - monitoring.md
  - Reference:
      - command-line.md
      - spec.md
      - formats.md
      - reference/models.md
      - reference/tariffs.md
      - reference/credibility.md
      - reference/review.md
      - methods.md
      - performance.md
      - limits.md
      - upgrading.md
      - contributing.md
