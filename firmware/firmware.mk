# The firmware's targets, which the top Makefile includes. See docs/firmware.md.

BOARD  ?= qemu
BOARDS := $(notdir $(wildcard firmware/boards/*))

# The certificates whose updates an image takes, and the pair that signs one.
KEYRING ?= $(CERT)
CERT    ?=
KEY     ?=

IMAGE_PACKAGES  := cpio debian-archive-keyring dosfstools e2fsprogs fdisk kmod mmdebstrap mtools qemu-user-static u-boot-tools xz-utils
BUNDLE_PACKAGES := rauc squashfs-tools
GUEST_PACKAGES  := dnsmasq-base iproute2 openssh-client openssl qemu-system-arm u-boot-qemu

.PHONY: image bundle test-image test-firmware known-board signing-keys image-packages bundle-packages guest-packages

-include firmware/boards/$(BOARD)/board.mk

image: known-board image-packages dist/debian-arm64.tar
	GO='$(GO)' VERSION='$(VERSION)' scripts/cross-build arm64 dist/mcpttgw-arm64
	VERSION='$(VERSION)' KEYRING='$(KEYRING)' \
		firmware/debian/assemble $(BOARD) dist/debian-arm64.tar dist/mcpttgw-arm64 dist/mcpttgw-$(BOARD).ext4
	firmware/make-disk $(BOARD) dist/mcpttgw-$(BOARD).ext4 dist/mcpttgw-$(BOARD).img

bundle: signing-keys bundle-packages image
	firmware/make-bundle $(BOARD) dist/mcpttgw-$(BOARD).ext4 '$(CERT)' '$(KEY)' dist/mcpttgw-$(BOARD).raucb

# The part of test-firmware that `make test` runs.
test-image: guest-packages
	$(MAKE) image BOARD=qemu
	$(GO) test -race -tags firmware -vet=off -count=1 -timeout 20m -run TestImageTakesACall ./test/firmware

test-firmware: guest-packages bundle-packages
	$(MAKE) image BOARD=qemu
	$(MAKE) image BOARD=rpi4
	GO='$(GO)' test/firmware/build-arm32 dist/test-arm32.tar
	$(GO) test -tags firmware -count=1 -timeout 2h -parallel 2 -v ./test/firmware

dist/debian-arm64.tar: firmware/debian/packages firmware/debian/fetch
	firmware/debian/fetch $@

known-board:
	$(if $(filter $(BOARDS),$(BOARD)),,$(error There is no BOARD=$(BOARD); there is: $(BOARDS)))

signing-keys:
	$(if $(and $(CERT),$(KEY)),,$(error Give CERT=FILE and KEY=FILE to sign with; docs/firmware.md shows how to make them))

image-packages:
	@scripts/install-packages $(IMAGE_PACKAGES)

bundle-packages:
	@scripts/install-packages $(BUNDLE_PACKAGES)

guest-packages:
	@scripts/install-packages $(GUEST_PACKAGES)
