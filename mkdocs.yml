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
  - tutorial.md
  - rate-review.md
  - Build a tariff:
      - glm.md
      - smoothing.md
      - random-effects.md
      - selection.md
      - validation.md
      - level.md
      - tariffs.md
      - monitoring.md
  - Correct rates by experience:
      - experience-rating.md
      - renewal.md
      - equivalence.md
  - Export:
      - exports.md
      - formats.md
  - Your data and models:
      - own-files.md
      - rate-manuals.md
      - reading-files.md
      - large-data.md
      - other-libraries.md
  - Credibility models:
      - credibility/index.md
      - credibility/buhlmann-straub.md
      - credibility/hierarchical.md
      - credibility/multidimensional.md
      - credibility/regression.md
      - credibility/evolutionary.md
      - credibility/bayes.md
      - credibility/limited-fluctuation.md
      - credibility/claim-counts.md
  - Reference:
      - command-line.md
      - spec.md
      - reference.md
      - reference/models.md
      - reference/tariffs.md
      - reference/credibility.md
      - reference/review.md
  - Background:
      - coming-from.md
      - methods.md
      - performance.md
      - limits.md
      - upgrading.md
      - contributing.md
