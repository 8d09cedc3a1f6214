# For build.py, which fills in the folder of the repository and the list of notebooks.
site_name: lime-jax
site_description: Fish stock assessment from length measurements
use_directory_urls: false
theme:
  # Web fonts would come from the network.
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: ["ROOT"]
          options:
            extensions: ["ROOT/manual/examples.py"]
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            # Docstrings describe related arguments together, and leave types to the signature.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false}
nav:
  - index.md
  - tutorial.md
  - glossary.md
  - Guide:
      - guide/choosing.md
      - guide/app.md
      - guide/size-limit.md
      - guide/stock-file.md
      - guide/data.md
      - guide/growth.md
      - guide/report.md
      - guide/diagnostics.md
      - guide/sensitivity.md
      - guide/compare.md
      - guide/bayesian.md
      - guide/troubleshooting.md
      - guide/projections.md
      - guide/advice.md
      - guide/mse.md
      - guide/operating-models.md
      - guide/studies.md
      - guide/components.md
      - guide/own-model.md
      - guide/jax.md
      - guide/from-tropfishr.md
      - guide/from-r-lime.md
      - guide/moving-from-tmb.md
  - Notebooks: [NOTEBOOKS]
  - Methods:
      - methods/integrated.md
      - methods/lime.md
      - methods/lbspr.md
      - methods/mean-length.md
      - methods/catch-at-age.md
      - methods/production.md
      - methods/bibliography.md
  - Validation:
      - validation/accuracy.md
      - validation/advice.md
      - validation/agreement.md
      - validation/study-results.md
      - validation/biased-data.md
      - validation/mse-results.md
      - validation/speed.md
  - Reference:
      - reference/commands.md
      - reference/python.md
  - contributing.md
