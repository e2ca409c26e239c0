package config

import (
	"reflect"
	"slices"
)

// Reloaded returns next, but with c's value of each setting that a running daemon
// cannot change. It names those that differ.
func (c *Config) Reloaded(next *Config) (merged *Config, needRestart []string) {
	n := *next
	// The keys of [core], [identity] and [ptt] are live, but the parts that follow
	// them are started only with the daemon.
	if n.SetUp != c.SetUp {
		n.SetUp, n.Core, n.Identity = c.SetUp, c.Core, c.Identity
		needRestart = append(needRestart, "[core]", "[identity]")
	}
	needRestart = append(needRestart, declared().keepRunning(reflect.ValueOf(&n).Elem(), reflect.ValueOf(c).Elem())...)
	if n.PTT.Enabled() != c.PTT.Enabled() {
		n.PTT = c.PTT
		needRestart = append(needRestart, "[ptt]")
	}
	return &n, needRestart
}

// keepRunning gives next the running value of each key of the table d that is not
// live. It names those that differed.
func (d *declaration) keepRunning(next, running reflect.Value) (differed []string) {
	for _, k := range d.keys {
		wanted, inForce := next.FieldByIndex(k.field), running.FieldByIndex(k.field)
		switch {
		case k.Kind == kindSection:
			differed = append(differed, k.keepRunning(wanted, inForce)...)
		case k.Kind == kindRepeated:
			if k.listNeedsRestart(wanted, inForce) {
				wanted.Set(inForce)
				differed = append(differed, "[["+k.String()+"]]")
			}
		case !k.Live && !reflect.DeepEqual(wanted.Interface(), inForce.Interface()):
			wanted.Set(inForce)
			differed = append(differed, k.String())
		}
	}
	if differed != nil && d.has(nameWhole) {
		return []string{"[" + d.String() + "]"}
	}
	return differed
}

// listNeedsRestart compares two lists of the repeated table d. Unless all of its
// keys are live, adding or removing an item needs a restart too. The list is then
// kept whole, since nothing says which new item is which running one.
func (d *declaration) listNeedsRestart(next, running reflect.Value) bool {
	if !slices.ContainsFunc(d.allKeys(), func(k Key) bool { return !k.Live }) {
		return false
	}
	if next.Len() != running.Len() {
		return true
	}
	item := reflect.New(next.Type().Elem()).Elem() // a copy, which keepRunning may change
	for i := range next.Len() {
		item.Set(next.Index(i))
		if d.keepRunning(item, running.Index(i)) != nil {
			return true
		}
	}
	return false
}
