# The firmware's targets, which the top Makefile includes. See docs/firmware.md.

BOARD  ?= qemu
BOARDS := $(notdir $(wildcard firmware/boards/*))

IMAGE_PACKAGES := cpio debian-archive-keyring dosfstools e2fsprogs fdisk kmod mmdebstrap mtools qemu-user-static u-boot-tools xz-utils
GUEST_PACKAGES := dnsmasq-base iproute2 qemu-system-arm u-boot-qemu

.PHONY: image test-firmware known-board image-packages guest-packages

image: known-board image-packages dist/debian-arm64.tar
	GO='$(GO)' VERSION='$(VERSION)' scripts/cross-build arm64 dist/mcpttgw-arm64
	firmware/debian/assemble $(BOARD) dist/debian-arm64.tar dist/mcpttgw-arm64 dist/mcpttgw-$(BOARD).ext4
	firmware/make-disk $(BOARD) dist/mcpttgw-$(BOARD).ext4 dist/mcpttgw-$(BOARD).img

test-firmware: override BOARD := qemu
test-firmware: guest-packages image
	$(GO) test -tags firmware -count=1 -timeout 20m ./test/firmware

dist/debian-arm64.tar: firmware/debian/packages firmware/debian/fetch
	firmware/debian/fetch $@

known-board:
	$(if $(filter $(BOARDS),$(BOARD)),,$(error There is no BOARD=$(BOARD); there is: $(BOARDS)))

image-packages:
	@scripts/install-packages $(IMAGE_PACKAGES)

guest-packages:
	@scripts/install-packages $(GUEST_PACKAGES)
