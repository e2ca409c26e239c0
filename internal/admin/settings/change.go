package settings

import (
	"encoding/json"
	"errors"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"

	"mcpttgw/internal/config"
	"mcpttgw/internal/config/tomledit"
)

// A View is what the file says of the keys that the page may set.
type View struct {
	Values        map[string]json.RawMessage `json:"values"`         // without those that are left to their default
	Secrets       map[string]bool            `json:"secrets"`        // whether each is set
	ConfirmWithin int                        `json:"confirm_within"` // seconds left; 0 if no change is waiting
}

// View reads the file. It may have faults, so that the page can fix them.
func (s *Store) View() (View, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, err := s.open()
	if err != nil {
		return View{}, err
	}
	doc, err := now.document()
	if err != nil {
		return View{}, err
	}
	view := View{Values: map[string]json.RawMessage{}, Secrets: map[string]bool{}}
	for _, settable := range config.Keys() {
		if !settable.Page {
			continue
		}
		k := tomledit.Key{Table: settable.Table, Name: settable.Name}
		v := doc.Get(k)
		if settable.Kind == config.KindList {
			v = asList(v)
		}
		if settable.Kind == config.KindSecret {
			view.Secrets[k.String()] = v != nil || doc.Get(fileKey(k)) != nil
		} else if text, err := json.Marshal(v); v != nil && err == nil {
			view.Values[k.String()] = text
		}
	}
	if s.trial != nil {
		view.ConfirmWithin = seconds(time.Until(s.trial.deadline))
	}
	return view, nil
}

// Change sets keys, all or none, by their dotted names. Null, "" and [] remove one.
// A dry run tells the outcome and changes nothing.
func (s *Store) Change(values map[string]json.RawMessage, dryRun bool) (outcome Outcome, err error) {
	err = s.update(func(now *snapshot) error {
		d, err := now.edit()
		if err != nil {
			return err
		}
		changed, err := d.setAll(values)
		if err != nil {
			return err
		}
		p, err := s.plan(d, slices.ContainsFunc(changed, needsConfirmation))
		if err != nil {
			return underAskedKeys(err, values)
		}
		if outcome = p.Outcome; dryRun || changed == nil {
			return nil
		}
		if err := s.save(p, kindChange); err != nil {
			return err
		}
		s.opt.Log.Info("The settings are saved.", "keys", changed, "confirm_within", p.within)
		return nil
	})
	return outcome, err
}

// underAskedKeys reports a problem with a secret under the key that the page used,
// and not under the key of the secret's file.
func underAskedKeys(err error, values map[string]json.RawMessage) error {
	if refusal, ok := errors.AsType[Invalid](err); ok {
		for i, p := range refusal.Problems {
			if plain := strings.TrimSuffix(p.Key, config.FileSuffix); values[plain] != nil {
				refusal.Problems[i].Key = plain
			}
		}
	}
	return err
}

func (d *draft) setAll(values map[string]json.RawMessage) (changed []tomledit.Key, err error) {
	var refusal Invalid
	for _, dotted := range slices.Sorted(maps.Keys(values)) {
		k, before := key(dotted), d.doc.Bytes()
		if err := d.set(k, values[dotted]); err != nil {
			refusal.Problems = append(refusal.Problems, Problem{dotted, err.Error()})
		} else if !slices.Equal(before, d.doc.Bytes()) {
			changed = append(changed, k)
		}
	}
	if refusal.Problems != nil {
		return nil, refusal
	}
	if slices.Contains(changed, key("lan.address")) && !slices.Contains(changed, key("web.listen")) {
		err = d.movePage()
	}
	return changed, err
}

func (d *draft) set(k tomledit.Key, raw json.RawMessage) error {
	if !declared(k).Page {
		return errors.New("is not a key that the page can set; edit the file for it")
	}
	v, err := valueOf(raw)
	switch kind := declared(k).Kind; {
	case err != nil:
		return err
	case kind == config.KindSecret:
		return d.setSecret(k, v)
	case kind == config.KindList && reflect.DeepEqual(asList(v), asList(d.doc.Get(k))):
		return nil
	case kind == config.KindList:
		if _, isArray := d.doc.Get(k).([]string); isArray {
			v = asList(v) // it stays an array, so that its items keep their comments
		}
	}
	return d.doc.Set(k, v)
}

// valueOf returns nil for what removes a key.
func valueOf(raw json.RawMessage) (tomledit.Value, error) {
	var (
		text   string
		flag   bool
		number int64
		items  []string
	)
	switch {
	case json.Unmarshal(raw, &text) == nil:
		if text != "" {
			return text, nil
		}
	case json.Unmarshal(raw, &flag) == nil:
		return flag, nil
	case json.Unmarshal(raw, &number) == nil:
		return number, nil
	case json.Unmarshal(raw, &items) == nil:
		if len(items) > 0 {
			return items, nil
		}
	default:
		return nil, errors.New("is not a value; give text, a whole number, true, false or a list of texts")
	}
	return nil, nil
}

// setSecret writes a secret inline only if the old one is inline. Otherwise it goes
// into a new file, because others may be able to read the configuration. A file that
// the user made is never written to: other keys, or other programs, may depend on it.
func (d *draft) setSecret(k tomledit.Key, v tomledit.Value) error {
	text, isText := v.(string)
	switch {
	case v == nil:
		return errors.Join(d.doc.Set(k, nil), d.doc.Set(fileKey(k), nil))
	case !isText:
		return errors.New("is not text; put it in quotes")
	case strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || r == '\ufeff' || r == unicode.ReplacementChar }):
		return errors.New("holds a line break or an invisible character; remove it")
	case d.doc.Get(k) != nil:
		return errors.Join(d.doc.Set(k, v), d.doc.Set(fileKey(k), nil))
	}
	if name, ok := d.doc.Get(fileKey(k)).(string); ok {
		old, err := config.Decode(d.files[config.Resolve(d.dir, name)])
		if err == nil && strings.TrimRight(old, "\n") == text {
			return nil
		}
	}
	return d.attach(fileKey(k), []byte(text+"\n"))
}

// movePage lets web.listen follow the LAN address that it is on.
func (d *draft) movePage() error {
	if d.config == nil {
		return nil
	}
	listen := d.config.Web.Listen
	hasPage := func(p netip.Prefix) bool { return p.Addr() == listen.Addr() }
	next, _ := d.check() // its faults are reported later
	if next == nil || !slices.ContainsFunc(d.config.LAN.Addresses, hasPage) || slices.ContainsFunc(next.LAN.Addresses, hasPage) {
		return nil
	}
	for _, p := range next.LAN.Addresses {
		if p.Addr().Is4() == listen.Addr().Is4() {
			moved := netip.AddrPortFrom(p.Addr(), listen.Port()).String()
			d.notes = append(d.notes, "The page moves with the LAN's address, to "+moved+".")
			return d.doc.Set(key("web.listen"), moved)
		}
	}
	return nil
}
