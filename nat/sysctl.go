package nat

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"mcpttgw/internal/store"
)

// settings maps files under /proc/sys/net to their values.
type settings map[string]string

// foundSettings is how the gateway found the settings that it changed. Like
// them, it lasts until the machine restarts.
func foundSettings(runDir string) store.File[settings] {
	return store.File[settings]{Path: filepath.Join(runDir, "sysctl.json"), Version: 1, Volatile: true}
}

// enableForwarding touches only the gateway's two interfaces.
func (p Plan) enableForwarding() error {
	want := settings{
		"netfilter/nf_conntrack_acct":   "1", // packet counts tell a silent call
		"netfilter/nf_conntrack_helper": "0", // gone since Linux 6.0
	}
	for _, name := range p.interfaces() {
		want["ipv4/conf/"+name+"/forwarding"] = "1"
	}

	file := foundSettings(p.Config.RunDir)
	found, err := file.Load()
	if err != nil || found == nil {
		found = settings{}
	}
	for name, value := range want {
		old, err := os.ReadFile(sysctlPath(name))
		if err != nil || strings.TrimSpace(string(old)) == value {
			continue // an interface that is not there yet brings another Apply
		}
		if _, noted := found[name]; !noted {
			found[name] = strings.TrimSpace(string(old))
			if err := file.Save(found); err != nil {
				return err
			}
		}
		if err := writeSysctl(name, value); err != nil {
			return err
		}
	}
	return nil
}

// restoreForwarding must come before the rules go, or the LAN is left open.
func restoreForwarding(runDir string) error {
	file := foundSettings(runDir)
	found, err := file.Load()
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for name, value := range found {
		err = errors.Join(err, writeSysctl(name, value))
	}
	return errors.Join(err, os.Remove(file.Path))
}

func sysctlPath(name string) string { return filepath.Join("/proc/sys/net", filepath.Clean("/"+name)) }

func writeSysctl(name, value string) error {
	if err := os.WriteFile(sysctlPath(name), []byte(value), 0); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("changing a kernel setting: %w", err)
	}
	return nil
}
