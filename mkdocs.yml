site_name: OD2N
site_description: A planner that designs a bus network while it runs.
use_directory_urls: false  # so that the site opens from a folder, with no server

theme:
  name: material
  font: false  # web fonts would be fetched from the network
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorials:
      - tutorial/first-hour.md
      - tutorial/porto-alegre.md
  - How to:
      - how-to/your-data.md
      - how-to/population.md
      - how-to/streets.md
      - how-to/traffic.md
      - how-to/walking-and-lines.md
      - how-to/line-costs.md
      - how-to/on-demand.md
      - how-to/studies.md
      - how-to/compare.md
      - how-to/diff.md
      - how-to/delays.md
      - how-to/reports.md
      - how-to/python.md
      - how-to/live.md
      - how-to/serve.md
      - how-to/board.md
      - how-to/in-production.md
      - how-to/own-policy.md
      - how-to/own-parts.md
      - how-to/training.md
      - how-to/accelerators.md
      - how-to/paper-scenario.md
      - how-to/other-problems.md
      - how-to/upgrading.md
  - Reference:
      - reference/glossary.md
      - reference/errors.md
      - reference/commands.md
      - reference/features.md
      - reference/service.md
      - reference/inputs.md
      - reference/feeds.md
      - reference/server.md
      - reference/outputs.md
      - reference/live-feeds.md
      - reference/limits.md
      - reference/api.md
  - Explanation:
      - explanation/planners.md
      - explanation/demand.md
      - explanation/rivals.md
      - explanation/paper-search.md
      - explanation/architecture.md
  - Results:
      - results/method.md
      - results/service.md
      - results/rivals.md
      - results/delays.md
      - results/city.md
      - results/learning.md
      - results/paper.md
      - results/speed.md
      - results/accelerators.md
