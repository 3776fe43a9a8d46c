"""What turns the Markdown pages into a site, notebooks and pictures. `scripts/site` runs it."""
