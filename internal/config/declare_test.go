package config

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

// A vehicle is a configuration made up for these tests. It reuses the readers of
// [identity] and [uplink] in repeated tables.
type vehicle struct {
	Cab     cab
	Horn    horn
	Crew    []member
	Uplinks []Uplink
}

type cab struct {
	Closed, Open int
	Lamp         struct{ Watts int }
}

type horn struct{ Low, High, Seconds int }

type member struct {
	Name string
	Identity
	Groups []Group
}

func readVehicle(t *table, v *vehicle) {
	number := integer(0, 99)
	section(t, &v.Cab, "cab", func(t *table, c *cab) {
		optional(t, &c.Closed, "closed", 0, number)
		optional(t, &c.Open, "open", 0, number, page, bundle, live, confirm, keepOnReset)
		optional(t, &c.Lamp.Watts, "watts", 0, number)
	})
	section(t, &v.Horn, "horn", func(t *table, h *horn) {
		var pitch int
		optional(t, &pitch, "pitch", 0, number)
		optional(t, &h.Seconds, "seconds", 0, number)
		h.Low, h.High = pitch, 2*pitch
	}, nameWhole, confirm, keepOnReset, page, bundle, live)
	repeated(t, &v.Crew, "crew", func(t *table, m *member) {
		required(t, &m.Name, "name", `"carol"`, text(headerText), bundle, live)
		readIdentity(t, &m.Identity)
		m.Groups = readGroups(t, "")
	})
	repeated(t, &v.Uplinks, "spare_uplink", readUplink)
}

func loadVehicle(t *testing.T, content string) *vehicle {
	t.Helper()
	src := inMemory(content, nil)
	root, ok := src.parse()
	if !ok {
		t.Fatal(src.err())
	}
	var v vehicle
	readVehicle(root, &v)
	root.refuseUnknown()
	if err := src.err(); err != nil {
		t.Fatal(err)
	}
	return &v
}

func TestMarksOpenAKeyAndNothingElseDoes(t *testing.T) {
	d := describe(readVehicle)
	for _, want := range []Key{
		{Table: "cab", Name: "closed", Kind: KindSingle},
		{Table: "cab", Name: "open", Kind: KindSingle, Page: true, Bundle: true, Live: true, Confirm: true, KeepOnReset: true},
		// A section passes on confirm and keepOnReset, but not page, bundle or live.
		{Table: "horn", Name: "seconds", Kind: KindSingle, Confirm: true, KeepOnReset: true},
		// The page has no way to say which of several tables it means.
		{Table: "crew", Name: "public_id", Kind: KindSingle, Bundle: true, Live: true},
		{Table: "crew", Name: "groups", Kind: KindList, Bundle: true, Live: true},
		{Table: "crew", Name: "password", Kind: KindSecret, Live: true},
		{Table: "spare_uplink", Name: "port", Kind: KindSingle, Bundle: true},
	} {
		equal(t, want, d.lookup(want.Table, want.Name))
	}
	equal(t, Key{}, d.lookup("horn", "open"))
	equal(t, Key{}, d.lookup("", "cab"))
}

func TestNoMarkShowsASecretOrLetsThePageNameAPath(t *testing.T) {
	type fields struct {
		Password, Plain     Secret
		Several             []Secret
		Pair                KeyPair
		CA, Folder, Speaker string
	}
	every := []mark{page, bundle, keepOnReset}
	equal(t, []Key{
		{Name: "password", Kind: KindSecret, Page: true},
		{Name: "password_file", Kind: KindSecretFile},
		{Name: "plain", Kind: KindSingle},
		{Name: "several", Kind: KindList},
		{Name: "certificate", Kind: KindFile, Bundle: true},
		{Name: "key", Kind: KindSecretFile},
		{Name: "ca", Kind: KindFile, Bundle: true},
		{Name: "folder", Kind: KindFolder, Bundle: true, KeepOnReset: true},
		{Name: "speaker", Kind: KindSoundDevice, Bundle: true, KeepOnReset: true},
	}, describe(func(t *table, f *fields) {
		secret(t, &f.Password, "password", every...)
		optional(t, &f.Plain, "plain", "", secretText, every...)
		list(t, &f.Several, "several", secretText, every...)
		keyPair(t, &f.Pair, every...)
		file(t, &f.CA, "ca", t.src.certificates, every...)
		folder(t, &f.Folder, "folder", "/", every...)
		soundDevice(t, &f.Speaker, "speaker", every...)
	}).allKeys())
}

func TestReloadKeepsWhatIsNotLive(t *testing.T) {
	const (
		carol = "[[crew]]\nname = 'carol'\npublic_id = 'sip:c@example.org'\nmcptt_id = 'sip:c@example.org'\n"
		wan1  = "[[spare_uplink]]\ninterface = 'wan1'\n"
		wan2  = "[[spare_uplink]]\ninterface = 'wan2'\n"
	)
	for name, c := range map[string]struct {
		running, next, merged string
		needRestart           []string
	}{
		"a key with no mark":             {"cab.closed = 1", "cab.closed = 2\ncab.open = 2", "cab.closed = 1\ncab.open = 2", []string{"cab.closed"}},
		"a field of an inner struct":     {"cab.watts = 1", "cab.watts = 2\ncab.closed = 2", "cab.watts = 1", []string{"cab.closed", "cab.watts"}},
		"a key with no field of its own": {"horn.pitch = 1", "horn.pitch = 2", "horn.pitch = 1", []string{"[horn]"}},
		"a section is named once":        {"", "horn.pitch = 2\nhorn.seconds = 2", "", []string{"[horn]"}},
		"a new item with only live keys": {"", carol, carol, nil},
		"a new item with other keys":     {wan1, wan1 + wan2, wan1, []string{"[[spare_uplink]]"}},
		"items in another order":         {wan1 + wan2, wan2 + wan1, wan1 + wan2, []string{"[[spare_uplink]]"}},
		"a live key of an item":          {wan1, wan1 + "rate = '1Mbit'", wan1 + "rate = '1Mbit'", nil},
		"another key of an item":         {wan1, wan1 + "port = 5070", wan1, []string{"[[spare_uplink]]"}},
	} {
		t.Run(name, func(t *testing.T) {
			running, next := loadVehicle(t, c.running), loadVehicle(t, c.next)
			merged := *next
			equal(t, c.needRestart, describe(readVehicle).keepRunning(reflect.ValueOf(&merged).Elem(), reflect.ValueOf(running).Elem()))
			equal(t, loadVehicle(t, c.merged), &merged)
			equal(t, loadVehicle(t, c.next), next)
			equal(t, loadVehicle(t, c.running), running)
		})
	}
}

// A key that is read into a variable can be kept only by keeping its whole section.
func TestKeyWithNoFieldIsLiveOrItsSectionRestartsWhole(t *testing.T) {
	for _, table := range append(slices.Clone(declared().keys), declared()) {
		hasLive := slices.ContainsFunc(table.allKeys(), func(k Key) bool { return k.Live })
		for _, k := range table.keys {
			if len(k.field) == 0 && !k.Live && (hasLive || !table.has(nameWhole)) {
				t.Errorf("a change of %s would hold back its whole section; read it into a field", k)
			}
		}
	}
}

func TestReadersDeclareTheSameKeysWhateverTheFileSays(t *testing.T) {
	var want []string
	for _, k := range Keys() {
		want = append(want, k.String())
	}
	slices.Sort(want)
	for _, sample := range []string{"inline.toml", "files.toml"} {
		root, _ := inMemory(readDoc(t, "../../test/released/testdata/config/"+sample), nil).parse()
		readConfig(root, &Config{})
		var got []string
		for _, s := range root.withSections() {
			for _, key := range s.known {
				if !slices.ContainsFunc(s.sections, func(inner *table) bool { return inner.name == s.qualify(key) }) {
					got = append(got, s.qualify(key))
				}
			}
		}
		slices.Sort(got)
		equal(t, want, got)
	}
}

// A backup has the files of those keys, and only those, that are declared to name one.
func TestKeysThatOpenAFileAreDeclaredSo(t *testing.T) {
	for _, k := range Keys() {
		opened := false
		src := inMemory(k.String()+" = 'planted'", nil)
		src.readText = func(path string) (string, error) {
			opened = opened || strings.HasSuffix(path, "planted")
			return "", nil
		}
		_, _ = src.load() // it has faults, which do not stop the reading
		if isFile := k.Kind == KindFile || k.Kind == KindSecretFile; opened != isFile {
			t.Errorf("%s: opens a file is %t, but declared as a file is %t", k, opened, isFile)
		}
	}
}
