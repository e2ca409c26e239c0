GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)

LINT_VERSION := v2.15.0
LINT         := bin/golangci-lint-$(LINT_VERSION)/golangci-lint

# Debian packages. Go needs the certificates to fetch modules, and a C compiler
# for AMR-WB.
BUILD_PACKAGES := ca-certificates gcc libc6-dev libopencore-amrwb-dev libvo-amrwbenc-dev
DEMO_PACKAGES := $(BUILD_PACKAGES) iptables
PEER_PACKAGES := alsa-utils baresip-core espeak-ng kamailio kamailio-tls-modules libxml2-utils sip-tester tshark
MODEM_PACKAGES := dbus modemmanager
BROWSER_PACKAGES := chromium fonts-dejavu-core
TEST_PACKAGES := $(DEMO_PACKAGES) $(PEER_PACKAGES) $(MODEM_PACKAGES) $(BROWSER_PACKAGES) conntrack dnsmasq-base iproute2 systemd

.PHONY: build demo test bench lint clean build-packages demo-packages test-packages

# Packages are installed before whatever needs them.
.NOTPARALLEL:

build: build-packages
	$(GO) build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/ ./cmd/mcpttgw ./cmd/mcpttsim

demo: demo-packages build
	@bin/mcpttsim demo $(if $(filter-out 0,$(ONCE)),--once)

test: test-packages lint
	$(GO) vet ./...
	$(GO) build ./...
	$(GO) test -race -count=1 -timeout 30m ./...

# Figures, not checks: they depend on the machine, so CI does not run this.
bench: test-packages
	$(GO) test -run '^$$' -bench . -benchtime 1x ./test/bench

lint: $(LINT)
	$(LINT) run

clean:
	rm -rf bin dist

build-packages:
	@scripts/install-packages $(BUILD_PACKAGES)

demo-packages:
	@scripts/install-packages $(DEMO_PACKAGES)

test-packages:
	@scripts/install-packages $(TEST_PACKAGES)

$(LINT):
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
