# U-Boot script: boots the first slot of BOOT_ORDER that has tries left, and takes
# one away. The variables are RAUC's. The board's own boot.cmd comes before this,
# and sets linux_partition and board_args.

# These stand if the counters are blank or damaged.
setenv BOOT_ORDER "A B"
setenv BOOT_A_LEFT 3
setenv BOOT_B_LEFT 3
${devtype} dev ${devnum}
${devtype} read ${ramdisk_addr_r} 0x800 0x20
env import -c ${ramdisk_addr_r} 0x4000 BOOT_ORDER BOOT_A_LEFT BOOT_B_LEFT

setenv slot
for candidate in ${BOOT_ORDER}; do
	if test -z "${slot}"; then
		if test ${candidate} = A && test ${BOOT_A_LEFT} -gt 0; then
			setexpr BOOT_A_LEFT ${BOOT_A_LEFT} - 1
			setenv slot A
			setenv root_part 2
		elif test ${candidate} = B && test ${BOOT_B_LEFT} -gt 0; then
			setexpr BOOT_B_LEFT ${BOOT_B_LEFT} - 1
			setenv slot B
			setenv root_part 3
		fi
	fi
done

# Nobody is there to help, so it never stops trying.
if test -z "${slot}"; then
	echo "No slot has tries left: starting over"
	setenv BOOT_ORDER "A B"
	setenv BOOT_A_LEFT 3
	setenv BOOT_B_LEFT 3
fi

env export -c -s 0x4000 ${ramdisk_addr_r} BOOT_ORDER BOOT_A_LEFT BOOT_B_LEFT
${devtype} write ${ramdisk_addr_r} 0x800 0x20

if test -n "${slot}"; then
	echo "Booting slot ${slot}; tries left: A ${BOOT_A_LEFT}, B ${BOOT_B_LEFT}"
	setenv bootargs "root=${linux_partition}${root_part} ro rootwait=30 rauc.slot=${slot} panic=5 net.ifnames=0 quiet ${board_args}"
	if load ${devtype} ${devnum}:${root_part} ${kernel_addr_r} /boot/Image; then
		if load ${devtype} ${devnum}:${root_part} ${ramdisk_addr_r} /boot/initrd; then
			booti ${kernel_addr_r} ${ramdisk_addr_r}:${filesize} ${fdt_addr}
		fi
	fi
fi
reset
