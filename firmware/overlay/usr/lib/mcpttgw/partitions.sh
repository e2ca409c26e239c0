# shellcheck shell=sh
# Finds the partitions of the disk that was booted from, for the scripts beside it.

root_device=$(sed -n 's/.*\broot=\([^ ]*\).*/\1/p' /proc/cmdline)
fat_device=${root_device%?}1
# shellcheck disable=SC2034 # prepare-data uses it
data_device=${root_device%?}4

# with_fat COMMAND...: runs it with the FAT partition at $fat. FAT does not stand
# a power cut well, so it is never left mounted.
with_fat() {
	fat=$(mktemp -d /run/fat.XXXXXX)
	status=0
	if mount -t vfat -o noatime,umask=077 "$fat_device" "$fat"; then
		"$@" || status=$?
		umount "$fat"
	else
		status=1
	fi
	rmdir "$fat"
	return "$status"
}
