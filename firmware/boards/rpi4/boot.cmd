# boot-files makes the card or eMMC the first MMC device.
setenv linux_partition /dev/mmcblk0p
# A break on the serial line, as a HAT may send, would be a SysRq.
setenv board_args "console=ttyS1,115200 sysctl.kernel.sysrq=0"

# U-Boot's own addresses leave 36 MiB for the kernel, which is too little.
setenv kernel_addr_r 0x00200000
setenv ramdisk_addr_r 0x06000000

