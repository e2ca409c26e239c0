package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/nat"
)

// checkConfiguration quotes nothing of the file, since its words go into the
// support bundle and a faulty line may be a secret.
func checkConfiguration(opt Options) Finding {
	const t topic = "configuration"
	info, err := os.Stat(opt.ConfigPath)
	switch cfg := opt.Config; {
	case err != nil:
		return t.fail(fmt.Sprintf("The file cannot be read: %v.", err), "Name it with --config, or start from a copy of docs/mcpttgw.toml.")
	case cfg == nil:
		return t.fail(opt.ConfigPath+" cannot be used.", "Run `mcpttgw check`, which names each fault and its remedy.")
	case !cfg.SetUp:
		return t.fail("The gateway has no SIP core and no identity yet.", "Fill them in under Settings on the web page.")
	case info.Mode()&0o002 != 0:
		return t.warn("Any user can change "+opt.ConfigPath+".", "Run `chmod o-w` on it.")
	case len(cfg.Warnings) > 0:
		return t.warn(opt.ConfigPath+" is valid, with warnings.", "Run `mcpttgw check` to read them.")
	}
	return t.pass(opt.ConfigPath + " is valid.")
}

func checkDaemon(opt Options) Finding {
	const t topic = "daemon"
	switch {
	case opt.Status != nil && opt.Status.InService:
		return t.pass("It runs, and is in service.")
	case opt.Status != nil:
		return t.warn("It runs, but is not in service.", "Fix the first failure below. If there is none, it is still starting.")
	case opt.Running:
		return t.fail("It runs, but does not answer.", "Run this as root. If that does not help, restart the daemon; calls outlive that.")
	}
	return t.warn("It is not running, so registration and authorisation are not checked.", "Start it: `mcpttgw run`, or its service.")
}

func lacksCapabilities() (names []string) {
	var has [2]unix.CapUserData
	_ = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &has[0]) // or it has none
	if has[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		names = append(names, "CAP_NET_ADMIN")
	}
	if has[0].Effective&(1<<unix.CAP_NET_RAW) == 0 {
		names = append(names, "CAP_NET_RAW")
	}
	return names
}

func checkPrivileges(opt Options) Finding {
	const t topic = "privileges"
	lacks := strings.Join(lacksCapabilities(), " and ")
	switch {
	case lacks == "":
		return t.pass("This user may change the network.")
	case opt.Running:
		return t.warn("This user lacks "+lacks+", so some checks are left out.", "Run this as root.")
	}
	return t.fail("This user lacks "+lacks+".", "Run the daemon and this command as root, or with CAP_NET_ADMIN and CAP_NET_RAW.")
}

func missingPrograms(names ...string) string {
	return strings.Join(slices.DeleteFunc(names, func(name string) bool {
		_, err := exec.LookPath(name)
		return err == nil
	}), ", ")
}

func checkIptables() Finding {
	const t topic = "iptables"
	if missing := missingPrograms(nat.Programs()...); missing != "" {
		return t.fail("Not found: "+missing+".", "Install the iptables package, and have /usr/sbin in PATH.")
	}
	return t.pass("Its programs are installed.")
}

func checkDnsmasq(cfg *config.Config) Finding {
	const t topic = "dnsmasq"
	switch {
	case !cfg.LAN.DHCP.First.IsValid() && !cfg.LAN.DNS:
		return t.skip("The gateway serves neither DHCP nor DNS.")
	case missingPrograms("dnsmasq") != "":
		return t.fail("It is not found, so the LAN gets no DHCP or DNS.", "Install the dnsmasq-base package, and have /usr/sbin in PATH.")
	}
	return t.pass("It is installed.")
}

func checkKernel(ctx context.Context, cfg *config.Config) (found Findings) {
	const t topic = "kernel"
	if lacksCapabilities() != nil || missingPrograms(nat.Programs()...) != "" {
		return Findings{t.skip("That takes privileges and iptables.")}
	}
	if fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		found = append(found, t.fail(fmt.Sprintf("There are no packet sockets, to show the floor or lease an address: %v.", err),
			"Use a kernel with PACKET, and allow the daemon AF_PACKET."))
	} else {
		_ = unix.Close(fd)
	}
	lacks, err := nat.Probe(ctx, cfg)
	if err != nil {
		kernel, err := nat.Open()
		if err != nil {
			return append(found, t.fail(fmt.Sprintf("Connection tracking cannot be used: %v.", err), "Use a kernel with NF_CT_NETLINK."))
		}
		kernel.Close()
		return append(found, t.skip("Connection tracking answers. To try the rest in a namespace takes CAP_SYS_ADMIN."))
	}
	for _, lack := range lacks {
		text := fmt.Sprintf("It lacks %s: %v.", lack.Feature, lack.Err)
		remedy := "Use a kernel with " + lack.Options + ". After a kernel upgrade, restart the machine."
		if lack.Unless == "" {
			found = append(found, t.fail(text, remedy))
		} else {
			found = append(found, t.warn(text+" Calls have no voice unless "+lack.Unless+".", remedy))
		}
	}
	if found == nil {
		return Findings{t.pass("It has every feature that this configuration needs.")}
	}
	return found
}

// minFreeSpace is far more than the daemon stores.
const minFreeSpace = 1 << 20

// checkFolder judges one that is yet to be made by the folder that it will be in.
func checkFolder(key, path string) Finding {
	const t topic = "folders"
	existing := path
	info, err := os.Stat(existing)
	for errors.Is(err, fs.ErrNotExist) && existing != "/" {
		existing = filepath.Dir(existing)
		info, err = os.Stat(existing)
	}
	if err == nil && !info.IsDir() {
		err = unix.ENOTDIR
	}
	if err == nil {
		err = unix.Faccessat(unix.AT_FDCWD, existing, unix.W_OK|unix.X_OK, unix.AT_EACCESS)
	}
	if err != nil {
		return t.fail(fmt.Sprintf("%s (%s) cannot be written: %v.", key, path, err),
			"Make it a folder that the daemon's user can write, or set "+key+".")
	}
	var disk unix.Statfs_t
	if unix.Statfs(existing, &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < minFreeSpace {
		return t.fail(fmt.Sprintf("%s (%s) has less than 1 MiB free.", key, path), "Make room on its file system.")
	}
	return t.pass(fmt.Sprintf("%s (%s) can be written.", key, path))
}

func checkClock(cfg *config.Config) Finding {
	state, err := unix.Adjtimex(&unix.Timex{}) // with no mode set, it only reads
	return judgeClock(cfg, time.Now(), err != nil || state != unix.TIME_ERROR)
}

// judgeClock fails a clock only where something depends on it. Timers do not.
func judgeClock(cfg *config.Config, now time.Time, synchronised bool) Finding {
	const t topic = "clock"
	const remedy = "Give the gateway a time server that it can reach."
	says := "It says " + now.UTC().Format("2006-01-02 15:04 UTC")
	switch unset := now.Before(corelink.EarliestClock); {
	case unset && slices.ContainsFunc(cfg.Core.Proxies, func(p config.Proxy) bool { return p.Transport == "tls" }):
		return t.fail(says+", so the SIP core's certificate cannot be checked.", remedy)
	case unset:
		return t.warn(says+". Calls work, but logs have the wrong time.", remedy)
	case !synchronised:
		return t.warn(says+", and no time server keeps it right.", remedy)
	}
	return t.pass(says + ".")
}
