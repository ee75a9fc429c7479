site_name: jaxpi
site_description: Joint, calibrated uncertainty for random forests, at JAX speed
strict: true
exclude_docs: |
  *.py
  __pycache__/
use_directory_urls: false

theme:
  name: material
  font: false
  palette: {primary: teal}
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "!^(latent|warp|tails|transform|get_params)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - gallery.md
  - How to:
      - search.md
      - spaces.md
      - descriptors.md
      - calibration.md
      - tables.md
      - examples.md
      - migrating.md
  - Explanations:
      - terms.md
      - method.md
      - against-botorch.md
      - speed.md
      - paper.md
  - Reference:
      - command-line.md
      - api.md
      - Setting up the examples: reference/index.md
      - reference/models.md
      - reference/searching.md
      - reference/spaces.md
      - reference/files.md
      - reference/acquisition.md
      - reference/metrics.md
      - reference/plot.md
      - reference/studies.md
      - reference/exceptions.md
      - file-format.md
      - architecture.md
