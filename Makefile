GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PREFIX  ?= /usr/local
ARCHES  ?= arm64 armhf amd64
BENCH   ?= .

LINT_VERSION := 2.12.2
LINT         := bin/golangci-lint-$(LINT_VERSION)/bin/golangci-lint

# Debian packages. Go needs the certificates to fetch modules, and a C compiler
# for AMR-WB.
BUILD_PACKAGES := ca-certificates gcc libc6-dev libopencore-amrwb-dev libvo-amrwbenc-dev
DEMO_PACKAGES := $(BUILD_PACKAGES) iptables
PEER_PACKAGES := alsa-utils baresip-core kamailio kamailio-tls-modules libxml2-utils sip-tester tshark
MODEM_PACKAGES := dbus modemmanager
BROWSER_PACKAGES := chromium fonts-dejavu-core
BENCH_PACKAGES := rtpengine-daemon
PACKAGING_PACKAGES := git qemu-user
TEST_PACKAGES := $(DEMO_PACKAGES) $(PACKAGING_PACKAGES) $(PEER_PACKAGES) $(MODEM_PACKAGES) $(BROWSER_PACKAGES) conntrack dnsmasq-base iproute2 systemd

.PHONY: build install deb demo quick test-lab test check test-32bit bench soak fuzz lint clean build-packages demo-packages test-packages

# Packages are installed before whatever needs them.
.NOTPARALLEL:

build: build-packages
	$(GO) build -trimpath -tags netgo,osusergo -ldflags '-X main.version=$(VERSION)' -o bin/ ./cmd/mcpttgw ./cmd/mcpttsim

# After `make build` this builds nothing, so root needs no Go.
install: bin/mcpttgw
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' packaging/install $<

bin/mcpttgw: go.mod go.sum $(shell find board cmd gateway internal modem nat ptt -type f)
	$(MAKE) build

deb:
	for arch in $(ARCHES); do GO='$(GO)' VERSION='$(VERSION)' packaging/build-deb $$arch dist || exit; done

demo: demo-packages build
	@bin/mcpttsim demo $(if $(filter-out 0,$(ONCE)),--once)

# A package needs a namespace if its tests enter the lab. Those under test/ are the black-box suites.
IN_THE_LAB = $(sort $(patsubst %/,%,$(dir $(shell grep -rlwF -e labtest.Main -e lab.Enter --include='*_test.go' internal test))))
SUITES     = $(filter-out bench firmware,$(notdir $(filter test/%,$(IN_THE_LAB))))

# Some of these tests wait for a process, so more run at once than there are processors.
# Over half of this is the linking of test programs, which fewer garbage collections speed up.
quick: build-packages
	@GOGC=400 $(GO) test -vet=off -p 4 $(filter-out $(addprefix mcpttgw/,$(IN_THE_LAB)),$(shell $(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...))

test-lab: test-packages
	$(if $(filter-out $(SUITES),$(SUITE)),$(error There is no SUITE=$(SUITE); there is: $(SUITES)))
	$(GO) test -race -vet=off -count=1 -timeout 30m $(addprefix ./test/,$(or $(SUITE),$(SUITES)))

# Much of the time goes on compiling, and no test needs a debugger's tables. Do not add
# -trimpath: Go's cache would then give vet the cgo files of a checkout that may be gone.
test: export GOFLAGS += -gcflags=all=-dwarf=false -ldflags=-w
test: test-packages image-packages guest-packages
	@# The image keeps only one processor busy. GOGC spares the compiler's time.
	echo test-image check | GOGC=300 xargs -n 1 -P 2 $(MAKE) --no-print-directory
	$(GO) test -race -tags tools -vet=off -count=1 -timeout 30m ./...

# All that needs no lab. With -race it compiles what the tests would compile anyway.
check: $(LINT)
	GOFLAGS='$(GOFLAGS) -race' $(MAKE) lint
	$(GO) vet -race -tags tools ./...
	$(GO) build -race ./...
	$(MAKE) test-32bit

# An int has 32 bits on an armv7 board, and this protocol's Expires is 4294967295.
# QEMU runs these on any machine, but no test that needs the lab, so the
# packages that have no other are only compiled.
test-32bit: export GOARCH := arm
test-32bit: export CGO_ENABLED := 0
test-32bit: test-packages
	$(GO) test -vet=off -count=1 -trimpath -exec qemu-arm ./gateway/... ./nat/... $(addprefix ./internal/,sip/sipmsg sip/mimebody sip/sdpedit sip/sipstack sip/sipua mcptt/mcpttinfo config)

# These three take minutes, or depend on the machine, so CI runs none of them.
bench: test-packages
	@scripts/install-packages $(BENCH_PACKAGES)
	$(GO) test -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 1h ./test/bench

soak: test-packages
	$(GO) test -tags soak -count=1 -timeout 1h -run TestSoak -v ./test/load

fuzz: demo-packages
	GO='$(GO)' scripts/fuzz

# The linter's cache names files by absolute path, so a second or moved checkout needs its own.
lint: export GOLANGCI_LINT_CACHE := $(CURDIR)/bin/lint-cache$(CURDIR)
lint: $(LINT)
	GOGC=300 $(LINT) run

clean:
	rm -rf bin dist

include firmware/firmware.mk

build-packages:
	@scripts/install-packages $(BUILD_PACKAGES)

demo-packages:
	@scripts/install-packages $(DEMO_PACKAGES)

test-packages:
	@scripts/install-packages $(TEST_PACKAGES)

$(LINT):
	GO='$(GO)' scripts/install-linter $(LINT_VERSION) bin/golangci-lint-$(LINT_VERSION)
