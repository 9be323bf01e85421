# Compiling happens as the user who called sudo, so the checkout never gets a root-owned file.
TOPO ?= geo64
NODE ?= n0
CARGO := scripts/with-rust cargo
DISCO := $(or $(CARGO_TARGET_DIR),target)/release/disco

# A variable's text as one shell word, whatever it contains.
quote = '$(subst ','\'',$(value $(1)))'
option = $(if $(value $(2)),--$(1) $(call quote,$(2)))
unexport TOPO OUT NODE SCENARIO TRAFFIC ROUTER AS_MAP ROUTER_MAP
OPTIONS = $(call option,seed,SEED) $(call option,pairs,PAIRS) $(call option,links,LINKS) \
	$(call option,protocol,PROTOCOL) $(call option,shortcuts,SHORTCUTS) \
	$(call option,latency-scale,LATENCY_SCALE) $(call option,out,OUT) \
	$(call option,router,ROUTER) $(call option,scenario,SCENARIO) $(call option,traffic,TRAFFIC) \
	$(call option,lab,LAB) $(if $(filter-out 0,$(KEEP)),--keep) $(ARGS)

.PHONY: build testbed reproduce bench figures soak deb venv wheel shell down test test-netem docker-test package-test fresh-test lint clean

build:
	@scripts/install-packages build
	@$(CARGO) build --release --locked

testbed: build
	@$(if $(filter yggdrasil babeld bird,$(value ROUTER)),scripts/with-peers) $(DISCO) run $(strip $(OPTIONS)) -- $(call quote,TOPO)

reproduce: build
	@$(DISCO) reproduce $(call option,as-map,AS_MAP) $(call option,router-map,ROUTER_MAP) $(call option,seed,SEED) \
		$(call option,out,OUT) $(ARGS)

bench: build
	@scripts/install-packages bench
	@scripts/with-peers python3 -B scripts/bench $(DISCO) $(call option,rounds,ROUNDS) $(call option,out,OUT) $(PARTS)

figures: build
	@scripts/install-packages bench
	@scripts/with-peers python3 -B scripts/bench $(DISCO) --page $(call option,rounds,ROUNDS) $(call option,out,OUT) $(PARTS)

soak: build
	@scripts/install-packages bench
	@python3 -B scripts/bench $(DISCO) soak

deb: build
	@scripts/make-deb $(DISCO)

# Debian and Ubuntu let pip install only into a virtual environment.
venv:
	@scripts/install-packages build python ping
	@scripts/as-user python3 -m venv .venv
	@scripts/with-rust .venv/bin/pip install .

wheel:
	@scripts/install-packages build python
	@scripts/with-rust scripts/make-wheel

shell:
	@scripts/install-packages ping || true
	@$(DISCO) exec $(call option,lab,LAB) -- $(call quote,NODE)

down:
	@$(DISCO) down $(call option,lab,LAB)

test:
	@scripts/test

test-netem: build
	@scripts/netem-guest $(DISCO)

docker-test: build
	@scripts/docker-test $(DISCO) $(BASE)

package-test: build
	@scripts/package-test $(DISCO)

fresh-test:
	@scripts/fresh-test bookworm
	@scripts/fresh-test trixie

lint:
	$(CARGO) fmt --check
	$(CARGO) clippy --locked --all-targets -- -D warnings
	$(CARGO) clippy --locked --package disco-router --no-default-features -- -D warnings
	shellcheck .ci/run $(filter-out scripts/bench scripts/cluster,$(wildcard scripts/*))
	scripts/lint-python

clean:
	@$(CARGO) clean
