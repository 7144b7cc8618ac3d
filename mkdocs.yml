site_name: rdchain
site_description: Food-chain models in time and space
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: "*.py"
hooks: [docs/site.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]

nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - recipes.md
      - glossary.md
  - Writing a model:
      - scenarios.md
      - landscapes.md
      - tables.md
      - processes.md
      - models.md
  - Running it:
      - commands.md
      - explore.md
      - python.md
      - long-runs.md
      - sweeps.md
      - checking.md
  - Analyses:
      - analysis.md
      - stability.md
      - space.md
      - bifurcations.md
      - dynamics.md
  - Results:
      - figures.md
      - export.md
      - results.md
  - Reference:
      - api.md
      - methods.md
      - benchmarks.md
      - published.md
      - references.md
      - architecture.md
      - CONTRIBUTING.md
