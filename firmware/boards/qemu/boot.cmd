setenv linux_partition /dev/vda
setenv board_args "console=ttyAMA0 loglevel=7"
