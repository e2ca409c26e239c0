package audio

import "math/bits"

// ToALaw compands a sample as G.711 table 1 says.
func ToALaw(sample int16) byte {
	sign := byte(0x80)
	if sample < 0 {
		sign, sample = 0, ^sample
	}
	segment := bits.Len16(uint16(sample) >> 8)
	return (sign | byte(segment<<4) | byte(sample>>(max(segment, 1)+3))&0xf) ^ 0x55
}

// FromALaw undoes ToALaw.
func FromALaw(code byte) int16 {
	code ^= 0x55
	sample := int16(code&0xf)<<4 + 8
	if segment := code >> 4 & 7; segment > 0 {
		sample = (sample + 0x100) << (segment - 1)
	}
	if code&0x80 == 0 {
		return -sample
	}
	return sample
}

const muBias = 0x84

// ToMuLaw compands a sample as G.711 table 2 says.
func ToMuLaw(sample int16) byte {
	var sign byte
	if sample < 0 {
		sign, sample = 0x80, ^sample
	}
	biased := min(uint16(sample)+muBias, 0x7fff)
	segment := bits.Len16(biased >> 8)
	return ^(sign | byte(segment<<4) | byte(biased>>(segment+3))&0xf)
}

// FromMuLaw undoes ToMuLaw.
func FromMuLaw(code byte) int16 {
	code = ^code
	sample := (int16(code&0xf)<<3+muBias)<<(code>>4&7) - muBias
	if code&0x80 != 0 {
		return -sample
	}
	return sample
}
