# Compiling happens as the user who called sudo, so the checkout never gets a root-owned file.
TOPO ?= geo64
CARGO := scripts/cargo-as-user
DISCO := $(or $(CARGO_TARGET_DIR),target)/release/disco

# A variable's text as one shell word, whatever it contains.
quote = '$(subst ','\'',$(value $(1)))'
option = $(if $(value $(2)),--$(1) $(call quote,$(2)))
unexport TOPO OUT
OPTIONS = $(call option,seed,SEED) $(call option,pairs,PAIRS) $(call option,links,LINKS) \
	$(call option,protocol,PROTOCOL) $(call option,latency-scale,LATENCY_SCALE) $(call option,out,OUT) $(ARGS)

.PHONY: build testbed test test-netem lint clean

build:
	@scripts/install-packages build
	@$(CARGO) build --release --locked

testbed: build
	@$(DISCO) run $(strip $(OPTIONS)) -- $(call quote,TOPO)

test:
	@scripts/test

test-netem: build
	@scripts/netem-guest $(DISCO)

lint:
	$(CARGO) fmt --check
	$(CARGO) clippy --locked --all-targets -- -D warnings
	shellcheck .ci/run $(wildcard scripts/*)

clean:
	@$(CARGO) clean
