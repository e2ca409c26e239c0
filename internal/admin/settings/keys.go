package settings

import (
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/config/tomledit"
)

// key reads the dotted form.
func key(dotted string) tomledit.Key {
	if table, name, ok := strings.Cut(dotted, "."); ok && table != "" {
		return tomledit.Key{Table: table, Name: name}
	}
	return tomledit.Key{Name: dotted}
}

// declared returns what the declaration of k allows, which for an unknown key is nothing.
func declared(k tomledit.Key) config.Key { return config.Lookup(k.Table, k.Name) }

// needsConfirmation reports whether a change of k could put the page out of the installer's reach.
func needsConfirmation(k tomledit.Key) bool { return declared(k).Confirm }

// fileKey returns the key that gives the secret k as a file.
func fileKey(k tomledit.Key) tomledit.Key {
	k.Name += config.FileSuffix
	return k
}

// mayNameFile is true also of a client's certificate that is given by its fingerprint.
func mayNameFile(k tomledit.Key) bool {
	kind := declared(k).Kind
	return kind == config.KindFile || kind == config.KindSecretFile
}

// asList returns the items of a list, which needs no brackets if there is one.
func asList(v tomledit.Value) tomledit.Value {
	if one, ok := v.(string); ok {
		return []string{one}
	}
	return v
}
