package settings

import (
	"bytes"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/config/tomledit"
)

const clientTable = "client"

// A Client is one to admit.
type Client struct {
	Name       string   `json:"name"`
	Address    string   `json:"address"`
	MAC        string   `json:"mac"`
	Identities []string `json:"identities"`
}

// Admit adds a client, or adds its identities to the one that has its name.
func (s *Store) Admit(c Client) error {
	return s.editClients("A client is admitted.", c.Name, func(d *draft, index int) error {
		if index < 0 {
			return d.addClient(c)
		}
		return d.addIdentities(index, c)
	})
}

// Remove takes a client out.
func (s *Store) Remove(name string) error {
	return s.editClients("A client is removed.", name, func(d *draft, index int) error {
		if index < 0 {
			return ErrNoClient
		}
		return d.doc.RemoveTable(clientTable, index)
	})
}

// editClients calls change with the index of the client of that name, or with -1 if
// there is none. It then saves the result and logs event.
func (s *Store) editClients(event, name string, change func(d *draft, index int) error) error {
	return s.update(func(now *snapshot) error {
		d, err := now.edit()
		if err != nil {
			return err
		}
		if err := change(d, d.findClient(name)); err != nil {
			return err
		}
		p, err := s.plan(d, false)
		if err != nil {
			return err
		}
		if err := s.save(p, kindChange); err != nil {
			return err
		}
		s.opt.Log.Info(event, "client", name)
		return nil
	})
}

func (d *draft) findClient(name string) int {
	for i := range d.doc.Tables(clientTable) {
		has, ok := d.doc.Get(tomledit.Key{Table: clientTable, Index: i, Name: "name"}).(string)
		if ok && strings.EqualFold(strings.TrimSpace(has), strings.TrimSpace(name)) {
			return i
		}
	}
	return -1
}

func (d *draft) addClient(c Client) error {
	fields := slices.DeleteFunc([]tomledit.Field{
		{Name: "name", Value: c.Name},
		{Name: "address", Value: c.Address},
		{Name: "mac", Value: c.MAC},
		{Name: "identities", Value: append([]string{}, c.Identities...)},
	}, func(f tomledit.Field) bool { return f.Value == "" })
	return d.doc.AddTable(clientTable, fields...)
}

func (d *draft) addIdentities(index int, c Client) error {
	if c.Address != "" || c.MAC != "" {
		if err := d.checkSameDevice(index, c); err != nil {
			return err
		}
	}
	k := tomledit.Key{Table: clientTable, Index: index, Name: "identities"}
	old, _ := asList(d.doc.Get(k)).([]string)
	identities := slices.Clone(old)
	for _, identity := range c.Identities {
		if !slices.Contains(identities, identity) {
			identities = append(identities, identity)
		}
	}
	if len(identities) == len(old) {
		return nil
	}
	return d.doc.Set(k, identities)
}

// checkSameDevice keeps a name that is in use from giving one device's identity to another.
func (d *draft) checkSameDevice(index int, c Client) error {
	if d.fault != nil {
		return d.fault
	}
	// The configuration's own reader knows the ways to write an address or a MAC.
	probe, err := d.edit()
	if err == nil {
		err = probe.doc.RemoveTable(clientTable, index)
	}
	if err == nil {
		err = probe.addClient(c)
	}
	if err != nil {
		return err
	}
	read, err := probe.check()
	if err != nil {
		return err
	}
	if conflict(d.config.Clients[index], read.Clients[len(read.Clients)-1]) {
		return invalid("client.name", "is already the name of another device; choose another, or remove that client first")
	}
	return nil
}

func conflict(known, given config.Client) bool {
	byAddress, byMAC := known.Address.IsValid() && given.Address.IsValid(), known.MAC != nil && given.MAC != nil
	if !byAddress && !byMAC {
		return known.Address.IsValid() || known.MAC != nil // nothing shows that they are the same device
	}
	return byAddress && !known.Address.Contains(given.Address.Addr()) || byMAC && !bytes.Equal(known.MAC, given.MAC)
}
