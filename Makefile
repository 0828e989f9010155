CARGO ?= cargo

.PHONY: build demo test test-system lint interop

build:
	$(CARGO) build --locked

demo:
	$(CARGO) build --locked --bins
	$(CARGO) run --locked --quiet --bin entraclaw-sandbox -- demo

test:
	$(CARGO) test --locked

# Needs root and the tools that CONTRIBUTING.md lists.
test-system:
	$(CARGO) test --locked --test e2e -- --ignored

lint:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --all-targets -- -D warnings

interop: build
	tests/interop/run
