include $(sort $(wildcard $(BR2_EXTERNAL_MCPTTGW_PATH)/package/*/*.mk))
