# What `make image BOARD=rpi4` needs besides. firmware.mk includes this.

IMAGE_PACKAGES += device-tree-compiler

image: export BOARD_PACKAGES := dist/debian-rpi4.tar
image: dist/debian-rpi4.tar

dist/debian-rpi4.tar: firmware/boards/rpi4/packages firmware/debian/fetch
	firmware/debian/fetch $@ rpi4
