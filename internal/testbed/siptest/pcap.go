package siptest

import "encoding/binary"

// Pcap returns IPv4 packets as the contents of a pcap file. A write to a connection
// becomes a datagram, which a reader can decode since it holds a whole message.
func Pcap(packets []Packet) (file []byte) {
	const magic, version, snapLength, rawIP = 0xa1b2c3d4, 4<<16 | 2, 1 << 16, 101
	const ipHeader, udpHeader = 20, 8
	words := func(values ...uint32) {
		for _, v := range values {
			file = binary.LittleEndian.AppendUint32(file, v)
		}
	}
	halves := func(values ...uint16) {
		for _, v := range values {
			file = binary.BigEndian.AppendUint16(file, v)
		}
	}
	words(magic, version, 0, 0, snapLength, rawIP)
	for _, p := range packets {
		length := uint16(ipHeader + udpHeader + len(p.Payload))
		words(uint32(p.Time.Unix()), uint32(p.Time.Nanosecond()/1000), uint32(length), uint32(length))
		halves(0x4500, length, 0, 0, 64<<8|17, 0) // a TTL of 64, UDP, and no checksum
		file = append(append(file, p.From.Addr().AsSlice()...), p.To.Addr().AsSlice()...)
		halves(p.From.Port(), p.To.Port(), length-ipHeader, 0)
		file = append(file, p.Payload...)
	}
	return file
}
