site_name: lime-jax
site_description: Fish stock assessment from length measurements
use_directory_urls: false
theme:
  name: material
  # Web fonts would come from the network.
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - index.md
  - Guide:
      - guide/first-assessment.md
      - guide/stock-file.md
      - guide/data.md
      - guide/report.md
      - guide/diagnostics.md
      - guide/compare.md
      - guide/bayesian.md
      - guide/troubleshooting.md
      - guide/projections.md
      - guide/advice.md
      - guide/mse.md
      - guide/studies.md
      - guide/own-model.md
      - guide/from-r-lime.md
      - guide/moving-from-tmb.md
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
      - validation/agreement.md
      - validation/study-results.md
      - validation/biased-data.md
      - validation/mse-results.md
      - validation/speed.md
  - Reference:
      - reference/commands.md
  - contributing.md
