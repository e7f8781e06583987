<!--
  An SDSU scenario in the Los Angeles basin, with spatial correlation.
  Fill in each name that starts with REPLACE.
-->
<BBP_Run_Specification>
	<Scenario_Run input_station_file="$BBP_DATA_DIR/run/REPLACE_stations.stl" version="22.4.0"/>
	<BBP_Modules>
		<BBP_Module>
			<name>Genslip</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/LABasin500/gp/nr02-vs500.fk1d</file>
				<file>$BBP_DATA_DIR/run/REPLACE_source.src</file>
			</staged_files>
			<arguments>
				<argument type="str">nr02-vs500.fk1d</argument>
				<argument type="str">REPLACE_source.src</argument>
				<argument type="str">REPLACE_source.srf</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>Jbsim</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/LABasin500/gp/nr02-vs500.fk1d</file>
				<file>$BBP_DATA_DIR/run/REPLACE_source.src</file>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">nr02-vs500.fk1d</argument>
				<argument type="str">REPLACE_source.src</argument>
				<argument type="str">REPLACE_source.srf</argument>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>BBToolbox</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/LABasin500/sdsu/sdsu-aug2018-labasin-vmod.txt</file>
				<file>$BBP_DATA_DIR/run/REPLACE_source.src</file>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str"></argument>
				<argument type="str">sdsu-aug2018-labasin-vmod.txt</argument>
				<argument type="str">REPLACE_source.src</argument>
				<argument type="str">REPLACE_source.srf</argument>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelation</name>
			<staged_files>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
				<file>$BBP_DATA_DIR/run/REPLACE_source.src</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">REPLACE_source.src</argument>
			</arguments>
			<keyword_arguments>
				<keyword_argument keyword="target" type="str">hybrid</keyword_argument>
			</keyword_arguments>
		</BBP_Module>
		<BBP_Module>
			<name>WccSiteamp</name>
			<staged_files>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">SDSU</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>RotD100</name>
			<staged_files>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>FAS</name>
			<staged_files>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelationReport</name>
			<staged_files>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
				<file>$BBP_DATA_DIR/run/REPLACE_source.src</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">REPLACE_source.src</argument>
			</arguments>
		</BBP_Module>
	</BBP_Modules>
</BBP_Run_Specification>
