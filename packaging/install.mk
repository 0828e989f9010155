# Installing and packaging. With BIN_DIR given, nothing is built.
CARGO ?= cargo
PREFIX ?= /usr/local
RELEASE_DIR := $(or $(CARGO_TARGET_DIR),target)/release
BIN_DIR ?= $(RELEASE_DIR)
DIST_DIR ?= target/dist

.PHONY: binaries install uninstall deb archive

# Root seldom has cargo, so `sudo make install` takes what `make binaries` has built.
binaries:
ifeq ($(BIN_DIR),$(RELEASE_DIR))
	[ -n "$$SUDO_USER" ] || $(CARGO) build --locked --release --bins
endif

install: binaries
	packaging/install "$(BIN_DIR)" "$(PREFIX)" "$(DESTDIR)"

uninstall:
	packaging/uninstall "$(PREFIX)" "$(DESTDIR)"

deb: binaries
	packaging/deb "$(BIN_DIR)" "$(DIST_DIR)"

archive: binaries
	packaging/archive "$(BIN_DIR)" "$(DIST_DIR)"
