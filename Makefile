CARGO ?= cargo

.PHONY: build demo test test-system test-systemd lint deny interop soak fuzz fuzz-build bench cross cross-build

build:
	$(CARGO) build --locked

demo: build
	$(CARGO) run --locked --quiet --bin entraclaw-sandbox -- demo

test:
	$(CARGO) test --locked

# The targets below need more than Rust: see CONTRIBUTING.md.

test-system:
	$(CARGO) test --locked --test e2e -- --ignored --skip soak::

test-systemd: build
	tests/systemd/run "$${CARGO_TARGET_DIR:-target}/debug" $(CASES)

lint:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --all-targets -- -D warnings
	$(CARGO) clippy --locked -p entraclaw-client -- -D warnings
	.ci/thin-client

deny:
	$(CARGO) deny --locked check licenses sources bans

interop: build
	client/python/check
	tests/interop/run

soak:
	$(CARGO) test --locked --test e2e -- --ignored --nocapture --test-threads 1 soak::

fuzz:
	fuzz/run $(FUZZ_TARGETS)

fuzz-build:
	fuzz/check

bench:
	bench/run

cross-build:
	.ci/cross macos clippy --locked --all-targets -- -D warnings
	.ci/cross windows clippy --locked --all-targets -- -D warnings
	.ci/cross windows test --locked --test e2e --no-run

cross: cross-build
	.ci/cross windows test --locked --test e2e -- --include-ignored

include packaging/install.mk
