# The two images, for the tests. Compose builds them, since v2 brings BuildKit even where `docker build` has none.
services:
  controller:
    image: densecell-test-controller
    build:
      context: ../..
      target: controller
      args: &base
        BASE_IMAGE: ${DENSECELL_BASE_IMAGE:-python:3.11-slim-bookworm}
  agent:
    image: densecell-test-agent
    build:
      context: ../..
      target: agent
      args: *base
