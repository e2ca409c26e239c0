package hostedtest

import (
	"strings"

	"mcpttgw/internal/testbed/lab/peer"
)

// Ciphertext is what Encrypted puts in a body.
const Ciphertext = "Q2lwaGVydGV4dA"

// Encrypted has an element of a body as 6.6.2.3.3 makes it.
func Encrypted(body peer.Body, element string) peer.Body {
	body.Text = strings.Replace(body.Text, "<mcptt-Params>", "<mcptt-Params><"+element+` type="Encrypted">`+
		`<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#"><e:CipherData><e:CipherValue>`+Ciphertext+
		"</e:CipherValue></e:CipherData></e:EncryptedData></"+element+">", 1)
	return body
}
