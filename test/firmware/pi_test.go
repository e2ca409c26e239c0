//go:build firmware

package firmware_test

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
)

// A piImage is the disk of `make image BOARD=rpi4`, with its FAT partition and the
// parts of slot A that matter copied out.
type piImage struct {
	disk      string
	id        string
	starts    []int64 // of the partitions, in bytes
	fat, root string
}

// TestPiImage follows a Pi's boot through the image, and looks for what each
// stage needs of the one before. Nothing is run.
func TestPiImage(t *testing.T) {
	pi := openPiImage(t)
	t.Run("firmware", pi.checkFirmware)
	t.Run("U-Boot", pi.checkUBoot)
	t.Run("memory", pi.checkMemory)
	for _, board := range []struct{ filter, compatible string }{
		{"pi4", "raspberrypi,4-model-b"},
		{"cm4", "raspberrypi,4-compute-module"},
	} {
		t.Run(board.filter, func(t *testing.T) { pi.checkBoard(t, board.filter, board.compatible) })
	}
	t.Run("system", pi.checkSystem)
}

func openPiImage(t *testing.T) piImage {
	t.Helper()
	pi := piImage{disk: filepath.Join(labtest.Root(), "dist/mcpttgw-rpi4.img"), fat: t.TempDir(), root: t.TempDir()}
	var dump struct {
		PartitionTable struct {
			ID         string
			Partitions []struct {
				Start int64
				Type  string
			}
		}
	}
	labtest.Must(t, json.Unmarshal([]byte(outputOf(t, "sfdisk", "--json", pi.disk)), &dump))
	table := dump.PartitionTable
	if len(table.Partitions) != 4 || table.Partitions[0].Type != "c" {
		t.Fatalf("the partitions are %+v, want four, and FAT32 first", table.Partitions)
	}
	pi.id = strings.TrimPrefix(table.ID, "0x")
	for _, p := range table.Partitions {
		pi.starts = append(pi.starts, p.Start*512)
	}

	outputOf(t, "mcopy", "-i", fmt.Sprint(pi.disk, "@@", pi.starts[0]), "::*", pi.fat)
	outputOf(t, "debugfs", "-R", "rdump /boot /etc /usr/bin/mcpttgw /usr/lib/firmware /usr/lib/modules "+pi.root, pi.partition(2))
	return pi
}

// partition names one as e2fsprogs are told of it.
func (pi piImage) partition(number int) string {
	return fmt.Sprint(pi.disk, "?offset=", pi.starts[number-1])
}

func (pi piImage) checkFirmware(t *testing.T) {
	config := contentOf(t, pi.fat, "config.txt")
	captured(t, config, `^(arm_64bit=1)$`)
	captured(t, config, `^(enable_uart=1)$`)
	contentOf(t, pi.fat, "start4.elf")
	contentOf(t, pi.fat, "fixup4.dat")
	captured(t, contentOf(t, pi.fat, captured(t, config, `^kernel=(.+)$`)), `\x00board=(rpi)\x00`)
}

func (pi piImage) checkUBoot(t *testing.T) {
	// With a wrong size or sum, U-Boot would take its own environment, and boot until a HAT talks.
	env := contentOf(t, pi.fat, "uboot.env")
	if len(env) != 0x4000 || binary.LittleEndian.Uint32([]byte(env)) != crc32.ChecksumIEEE([]byte(env[4:])) {
		t.Fatalf("uboot.env has %d bytes, or a wrong sum", len(env))
	}
	variables := strings.Split(env[4:], "\x00")
	for _, want := range []string{"bootdelay=-2", "stdin=nulldev", "devtype=mmc", "devnum=0"} {
		if !slices.Contains(variables, want) {
			t.Errorf("uboot.env lacks %s", want)
		}
	}
	program := contentOf(t, pi.fat, "u-boot.bin")
	for _, name := range []string{"uboot.env", "nulldev", "booti", "setexpr", "source", "brcm,bcm2711-emmc2"} {
		if !strings.Contains(program, name+"\x00") {
			t.Errorf("U-Boot does not know %s", name)
		}
	}

	script := contentOf(t, pi.fat, "boot.scr")
	device := captured(t, script, `^setenv linux_partition (\S+)p$`)
	counters := captured(t, contentOf(t, pi.root, "etc/fw_env.config"), `^(/.*)$`)
	sector := numberIn(t, script, `write \S+ (\S+) 0x20$`)
	if want := fmt.Sprintf("%s %#x 0x4000", device, sector*512); counters != want || device != "/dev/mmcblk0" {
		t.Errorf("Linux has the counters at %q and U-Boot at %q, want both on /dev/mmcblk0", counters, want)
	}
	if end := sector*512 + 0x4000; end > pi.starts[0] {
		t.Errorf("the counters end at %#x, inside a partition", end)
	}
}

// The kernel's header is described in its Documentation/arch/arm64/booting.rst.
func (pi piImage) checkMemory(t *testing.T) {
	kernel := []byte(contentOf(t, pi.root, "boot/Image"))
	if !bytes.HasPrefix(kernel[56:], []byte("ARM\x64")) {
		t.Fatal("/boot/Image is not an uncompressed arm64 kernel")
	}
	script := contentOf(t, pi.fat, "boot.scr")
	kernelAt := numberIn(t, script, `^setenv kernel_addr_r (\S+)$`)
	if kernelAt == 0 || kernelAt%(2<<20) != 0 {
		t.Errorf("the kernel is loaded at %#x, from where U-Boot would move it", kernelAt)
	}
	var end int64
	for _, part := range []struct {
		name     string
		at, size int64
	}{
		{"the kernel", kernelAt, int64(binary.LittleEndian.Uint64(kernel[16:]))},
		{"the script", numberIn(t, contentOf(t, pi.fat, "uboot.env"), `scriptaddr=(\w+)`), int64(len(script))},
		{"the initramfs", numberIn(t, script, `^setenv ramdisk_addr_r (\S+)$`), int64(len(contentOf(t, pi.root, "boot/initrd")))},
		{"the memory of U-Boot, the device tree and the GPU", 512 << 20, 0},
	} {
		if part.at < end {
			t.Errorf("%s is at %#x, and what is before it ends at %#x", part.name, part.at, end)
		}
		end = part.at + part.size
	}
}

func (pi piImage) checkBoard(t *testing.T, filter, compatible string) {
	t.Helper()
	tree := filepath.Join(pi.fat, captured(t, contentOf(t, pi.fat, "config.txt"), `^\[`+filter+`\]\ndevice_tree=(.+)$`))
	first := func(node, property string) string {
		return strings.Fields(outputOf(t, "fdtget", tree, node, property))[0]
	}
	card := first("/aliases", "mmc0")
	for node, want := range map[string]string{
		"/":                          compatible,
		card:                         "brcm,bcm2711-emmc2",
		first("/aliases", "serial1"): "brcm,bcm2835-aux-uart", // ttyS1
	} {
		if got := first(node, "compatible"); got != want {
			t.Errorf("%s is a %s, want %s", node, got, want)
		}
	}

	aliasOf := func(node string) string { return "of:NnameTtypeC" + first(node, "compatible") }
	early := outputOf(t, "cpio", "--quiet", "--list", "--file", filepath.Join(pi.root, "boot/initrd"))
	for _, alias := range []string{
		aliasOf(card), aliasOf("/regulator-sd-vcc"), aliasOf("/regulator-sd-io-1v8"), "fs-ext4",
		"platform:bcm2835-wdt", // without it a panic cannot restart the board
	} {
		for _, module := range pi.modulesFor(t, alias) {
			if !strings.Contains(early, "-"+module+"\n") {
				t.Errorf("the initramfs lacks %s, for %s", module, alias)
			}
		}
	}
	for _, alias := range []string{
		aliasOf(first("/aliases", "ethernet0")), aliasOf("/scb/ethernet@7d580000/mdio@e14"), "broadcom",
		aliasOf("/soc/rng@7e104000"), aliasOf("/soc/usb@7e980000"), "xhci-pci", "sdio:c00v02D0dA9A6", "brcmfmac-wcc",
		"option", "qmi_wwan", "cdc_mbim", "snd-usb-audio", "bridge", "fs-vfat", "dm-verity", "fs-squashfs", "loop",
	} {
		pi.modulesFor(t, alias)
	}

	for _, name := range []string{"bin", "clm_blob", compatible + ".txt"} {
		contentOf(t, pi.root, "firmware/brcm/brcmfmac43455-sdio."+name)
	}
	contentOf(t, pi.root, "firmware/regulatory.db")
}

// modulesFor returns the files that the kernel would load, and fails if it has no such driver.
func (pi piImage) modulesFor(t *testing.T, alias string) (modules []string) {
	t.Helper()
	releases, err := os.ReadDir(filepath.Join(pi.root, "modules"))
	labtest.Must(t, err)
	base := t.TempDir()
	labtest.Must(t, os.Symlink(pi.root, filepath.Join(base, "lib")))
	for word := range strings.FieldsSeq(outputOf(t, "modprobe", "-C", os.DevNull, "-d", base, "-S", releases[0].Name(), "--show-depends", alias)) {
		if strings.HasSuffix(word, ".ko.xz") {
			contentOf(t, "", word)
			modules = append(modules, strings.TrimSuffix(path.Base(word), ".xz"))
		}
	}
	return modules
}

func (pi piImage) checkSystem(t *testing.T) {
	daemon, err := elf.Open(filepath.Join(pi.root, "mcpttgw"))
	labtest.Must(t, err)
	defer daemon.Close()
	if daemon.Machine != elf.EM_AARCH64 {
		t.Errorf("the daemon is for %v", daemon.Machine)
	}

	rauc := contentOf(t, pi.root, "etc/rauc/system.conf")
	captured(t, rauc, `^(compatible=mcpttgw-rpi4)$`)
	for _, number := range []int{2, 3} {
		captured(t, rauc, fmt.Sprintf(`^(device=/dev/disk/by-partuuid/%s-0%d)$`, pi.id, number))
		outputOf(t, "e2fsck", "-f", "-n", pi.partition(number))
	}

	captured(t, contentOf(t, pi.root, "etc/passwd"), `^(root:\*:)`)
	if to, err := os.Readlink(filepath.Join(pi.root, "etc/systemd/system/serial-getty@.service")); to != os.DevNull {
		t.Errorf("the serial console's login is not masked: %q, %v", to, err)
	}
}

func outputOf(t *testing.T, program string, args ...string) string {
	t.Helper()
	var complaint strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &complaint)
	}
	return string(out)
}

// contentOf fails for a file that is missing or empty.
func contentOf(t *testing.T, folder, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(folder, name))
	if len(content) == 0 {
		t.Fatalf("nothing is in %s: %v", name, err)
	}
	return string(content)
}

// captured returns the group of a pattern that must match. ^ and $ are a line's ends.
func captured(t *testing.T, text, pattern string) string {
	t.Helper()
	match := regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("nothing matches %s", pattern)
	}
	return match[1]
}

func numberIn(t *testing.T, text, pattern string) int64 {
	t.Helper()
	n, err := strconv.ParseInt(captured(t, text, pattern), 0, 64)
	labtest.Must(t, err)
	return n
}
